"""Writing a run as ONNX, once the file has been seen to give the run's own scores."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sorilab.atomic import atomic_path, write_text
from sorilab.compensation import Compensation
from sorilab.errors import UserError, some_of
from sorilab.exporting.checking import checked_difference, difference
from sorilab.exporting.cost import cost_of
from sorilab.exporting.outputs import SpeakerOutputs, WordOutputs
from sorilab.exporting.packing import Packer, metadata_as_json
from sorilab.exporting.probes import probes
from sorilab.exporting.quantising import noting_weights, quantised
from sorilab.exporting.tracing import traced
from sorilab.opening import names_exported_file
from sorilab.results.run_folder import one_run
from sorilab.runtime.exported.container import Container
from sorilab.runtime.exported.graphs import input_at
from sorilab.runtime.exported.model import folder_beside
from sorilab.runtime.exported.scorer import FileScorer
from sorilab.runtime.protocol import Store
from sorilab.runtime.recordings import Audio, as_recording, read_recordings
from sorilab.sound.resampling import resample
from sorilab.terminal import log
from sorilab.trained.scorer import SystemScorer

_INT8 = "-int8"


class Export(NamedTuple):
    difference: float
    """The largest from the run's scores, on made-up syllables and any recordings given."""
    cost: str = ""
    """Of quantising, in a sentence."""


def export_run(
    run: str | os.PathLike[str],
    out: str | os.PathLike[str],
    false_accept: float | None = None,
    recordings: Sequence[Audio] = (),
    sample_rate: int | None = None,
    int8: bool = False,
) -> float:
    """Returns the report's difference, and logs its cost."""
    report = write_export(run, out, false_accept, recordings, sample_rate, int8)
    if report.cost:
        log.info("%s", report.cost)
    return report.difference


def write_export(
    run: str | os.PathLike[str],
    out: str | os.PathLike[str],
    false_accept: float | None,
    recordings: Sequence[Audio],
    sample_rate: int | None,
    int8: bool = False,
) -> Export:
    path = Path(out).expanduser()
    if not names_exported_file(path):
        raise UserError(f"{path} should be a file whose name ends in .onnx.")
    scorer = SystemScorer.of_run(folder := one_run(Path(run)).path)
    system, model = scorer.system, scorer.deployment(folder)
    outputs = (SpeakerOutputs if model.enrols else WordOutputs)(model, false_accept)
    if type(system.compensation) is not Compensation:
        raise UserError(
            f"{system.config.chosen('compensation')} cannot be exported. For a run without it: "
            "sorilab evaluate run=RUN compensation=none."
        )
    given = read_recordings(recordings, model, sample_rate) if recordings else []
    made_up = probes(scorer.rate)
    clips = [*(as_recording(each[None], scorer.rate) for each in made_up), *given]
    with noting_weights() as weights:
        others = {input_at(x): resample(made_up[0], scorer.rate, x) for x in outputs.other_rates}
        graph = traced(outputs, made_up[0], **others)
    packer = Packer(outputs, made_up[0])
    container = Container.of(str(path), packer.packed(graph))
    report = Export(checked_difference(file := FileScorer.of(container), outputs, clips))
    if int8 and (smaller := quantised(graph, weights)):
        container = Container.of(str(path), packer.packed(smaller, _INT8))
        exact, file = file, FileScorer.of(container)
        # A folder below a file, which can hold no enrolment.
        both = [each.deployment(Path(os.devnull)) for each in (exact, file)]
        report = Export(difference(file, outputs, clips), cost_of(scorer, both, given))
    elif int8:
        log.warning("%s has no net to quantise, so --int8 changes nothing.", outputs.name)
    with atomic_path(path) as scratch:
        scratch.write_bytes(container.model)
    write_text(path.with_name(f"{path.name}.json"), metadata_as_json(container))
    _warn_of_enrolments(file.deployment(folder_beside(path)).store)
    return report


def _warn_of_enrolments(store: Store) -> None:
    entries = [*map(store.load, store.enrolment_files())]
    if any(each.get("model") != store.model_id for each in entries):
        log.warning("%s has enrolments of another model; move it, and enrol again.", store.folder)
    elif entries:
        names = some_of([each["name"] for each in entries])
        log.warning("%s still enrols or removes %s, whatever the run has.", store.folder, names)
