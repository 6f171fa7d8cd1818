"""A run's config, with the keys that no part owns checked, and any cluster that it names."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, NonNegativeInt, PositiveInt

from sorilab.configuration.building import checked
from sorilab.corpora.classes import TextSettings

Node = dict[str, Any]
"""The settings of one part, with its class under `_target_`."""
_Channel = NonNegativeInt | Literal["mean", "delay_and_sum"]


@dataclass(frozen=True)
class AudioSettings:
    channel: _Channel
    raw_rate: int | None
    skip_bad: bool


@dataclass(frozen=True)
class RunConfig:
    plain: dict[str, Any]
    """All of it, as `config.yaml` and the checkpoint store it."""
    choices: dict[str, str]
    """The option that each group took."""
    seed: int
    split: Literal["test", "val"]
    evaluated_run: str | None
    audio: AudioSettings
    corpus: Node
    data: Node
    task: Node
    frontend: Node
    model: Node
    compensation: Node
    trainer: Node
    callbacks: dict[str, Node]
    loggers: dict[str, Node]
    augment: Node
    folds: int | None
    """How many folds to run and pool; None for an ordinary run, or for one fold."""
    text: TextSettings

    @classmethod
    def of(cls, plain: dict[str, Any]) -> Self:
        audio, text = plain["audio"], plain["text"]
        folds = checked(
            "data.folds", plain["data"].get("folds"), Annotated[int, Field(ge=2)] | None
        )
        parts = ("corpus", "data", "task", "frontend", "model", "compensation", "trainer")
        return cls(
            plain=plain,
            choices=plain["choices"],
            seed=checked("seed", plain["seed"], NonNegativeInt),
            split=checked("split", plain["split"], Literal["test", "val"]),
            evaluated_run=plain.get("run"),
            audio=AudioSettings(
                checked("audio.channel", audio["channel"], _Channel),
                checked("audio.raw_rate", audio["raw_rate"], PositiveInt | None),
                checked("audio.skip_bad", audio["skip_bad"], bool),
            ),
            text=TextSettings(
                checked("text.phrases", text["phrases"], bool | None),
                checked("text.none", text["none"] or [], list[str]),
                checked("text.normalize", text["normalize"], bool),
            ),
            callbacks=plain["callbacks"] or {},
            augment=plain.get("augment") or {},
            folds=folds if plain["data"].get("fold") is None else None,
            loggers=plain.get("logger") or {},
            **{name: plain[name] for name in parts},
        )

    def chosen(self, group: str) -> str:
        """As the user would type it: `model=hmm`."""
        return f"{group}={self.choices[group]}"


class Cluster(NamedTuple):
    launcher: Literal["torchrun", "srun"]
    rank: int
    size: int


def find_cluster(trainer: Mapping[str, Any]) -> Cluster | None:
    """Slurm's tasks count only if the trainer asks for that many; else each runs by itself."""
    found = os.environ
    if "TORCHELASTIC_RUN_ID" in found and int(found.get("WORLD_SIZE", 1)) > 1:
        return Cluster("torchrun", int(found["RANK"]), int(found["WORLD_SIZE"]))
    tasks, nodes = int(found.get("SLURM_NTASKS", 1)), trainer.get("num_nodes", 1)
    # A batch script, and a shell in an allocation, have the variables but are only one process.
    in_script = found.get("ENVIRONMENT") == "BATCH" and "SLURM_STEP_ID" not in found
    in_shell = found.get("SLURM_JOB_NAME") in ("bash", "interactive") and nodes == 1
    if tasks == 1 or "SLURM_PROCID" not in found or in_script or in_shell:
        return None
    devices = trainer.get("devices", 1)
    if devices in ("auto", -1):
        fits = trainer.get("accelerator") != "cpu" or tasks == nodes
    else:
        fits = tasks == (len(devices) if isinstance(devices, list) else devices) * nodes
    return Cluster("srun", int(found["SLURM_PROCID"]), tasks) if fits else None


def is_helper(trainer: Mapping[str, Any]) -> bool:
    """Whether this process only helps to train, while the first one scores and writes."""
    cluster = find_cluster(trainer)
    return cluster is not None and cluster.rank > 0
