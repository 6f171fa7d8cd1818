"""All that an exported file holds beside its graphs."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from sorilab.runtime.cosines import Embedder
from sorilab.runtime.decoding.classes import ClassDecoder
from sorilab.runtime.exported.coding import from_json
from sorilab.runtime.exported.container import Container
from sorilab.sound.channels import Channel
from sorilab.state import State, read_record

SCORES = "scores"
"""The one output that the file declares."""


@dataclass(frozen=True, kw_only=True)
class Contents:
    """A field added after export format 2 needs a default."""

    id: str
    """Enrolments beside the file carry it."""
    deployment: State
    """The run's `Deployment`, less its scorer and store. A voice may be only a `column`."""
    channel: Channel = "mean"
    hears_channels: bool = False
    """Whether its run hears each channel apart, which a file cannot."""
    assumed_rate: int | None = None
    """What all audio is taken to be sampled at, as an HTK config may ask."""
    other_rates: Sequence[int] = ()
    """At which parts of the model hear a recording. Each has an input of its own."""
    fewest_samples: int
    most_samples: int | None = None
    decoder: State | None = None
    word_frames: str | None = None
    columns: str | None = None
    """The output with a score for each voice that came with the file."""
    embedders: list[Embedder] | None = None
    """As trained; and then with a calibration's background, if it has one."""
    voiceprint: str | None = None
    """The output that is one, if the model is the ready verifier. Others attach that graph."""
    synthetic: bool = False
    cannot_enrol: str = ""
    cannot_reject: str = ""
    """These two are the reasons, if so."""
    false_accept: float | None = None
    """What `verify` allows unless it is told."""
    reject_threshold: float | None = None
    listen_threshold: float | None = None
    """These two are for JavaScript, which does not work them out."""

    @classmethod
    def of(cls, container: Container) -> Self:
        if "contents" in (metadata := container.metadata):
            return read_record(cls, from_json(metadata["contents"]), container.name)
        names = json.loads(metadata["classes"])
        enrols = metadata["task"] in ("verification", "identification")
        classes = {name: {"column": number} for number, name in enumerate(names)}
        return cls(
            id="",
            deployment={"enrols": enrols, "classes": classes, "later": []},
            fewest_samples=int(metadata["sample_rate"]) // 10,
            decoder=ClassDecoder(names, SCORES).stored(),
            columns=SCORES,
            cannot_enrol="it has format 1, so export its run again",
        )
