"""Writing a run as ONNX, once the file has been seen to give the run's own scores."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sorilab.compensation import Compensation
from sorilab.data import Example
from sorilab.exporting.outputs import Outputs, SpeakerOutputs, WordOutputs
from sorilab.exporting.packing import Packer, metadata_as_json
from sorilab.exporting.quantising import cost_of, noting_weights, quantised
from sorilab.exporting.tracing import traced
from sorilab.frontends.encoders.encoder import Encoder
from sorilab.results.run_folder import one_run
from sorilab.runs.scorer import SystemScorer
from sorilab.runtime.audio.resampling import resample
from sorilab.runtime.enrolments import Enrolments, Store
from sorilab.runtime.errors import UserError, some_of
from sorilab.runtime.exported.container import SCORES, Container, input_at
from sorilab.runtime.exported.model import FileScorer, folder_beside, names_exported_file
from sorilab.runtime.files import atomic_path, write_text
from sorilab.runtime.recordings import Audio, as_recording, read_recordings
from sorilab.runtime.rejection import REJECTED
from sorilab.runtime.terminal import log
from sorilab.sound.probes import probes

# As a share of the range of a clip's scores. One frame may fall to another side of a decision.
_TOLERANCE = 0.02
_INT8 = "-int8"
MOST_BYTES = 2**31
"""Of any protobuf message."""


def checked_difference(file: FileScorer, outputs: Outputs, clips: Sequence[Example]) -> float:
    """The largest between their scores. Refuses a file that does not do as the run does."""
    largest = 0.0
    try:
        pairs = [*_pairs(file, outputs, clips)]
    except UserError as error:
        raise _unlike(str(error)) from None
    for clip, found, own in pairs:
        real = own[own != REJECTED]
        scale = max(np.ptp(real), np.abs(real).max() / 100) if len(real) else 0
        difference = float(np.abs(found - own).max(initial=0))
        if not difference <= _TOLERANCE * scale + 1e-3:
            seconds = clip.sources[0].audio.seconds
            raise _unlike(f"on a clip of {seconds:.2f} s, a score differs by {difference:.3g}")
        largest = max(largest, difference)
    return largest


def difference(file: FileScorer, outputs: Outputs, clips: Sequence[Example]) -> float:
    return max(
        (float(np.abs(x - y).max(initial=0)) for _, x, y in _pairs(file, outputs, clips)), default=0
    )


def _pairs(
    file: FileScorer, outputs: Outputs, clips: Sequence[Example]
) -> Iterator[tuple[Example, np.ndarray, np.ndarray]]:
    """The file's values and the run's. Connected words have a confidence in place of scores."""
    run = outputs.model.scorer
    for clip in clips:
        if outputs.model.connected:
            yield clip, file.confidences([clip]), run.confidences([clip])
        else:
            yield clip, file.outputs(clip)[SCORES][0], outputs.scores([clip])


def _unlike(cause: str) -> UserError:
    return UserError(
        f"Nothing was written, since the ONNX model does not do as the run does: {cause}. In a net "
        "of your own, a length that is turned into a Python number is the usual cause."
    )


class Export(NamedTuple):
    difference: float
    """The largest from the run's scores, on made-up syllables and any recordings given."""
    cost: str = ""
    """Of quantising, in a sentence."""


class Exported(NamedTuple):
    file: FileScorer
    container: Container
    report: Export


def export_run(
    run: str | os.PathLike[str],
    out: str | os.PathLike[str],
    false_accept: float | None = None,
    recordings: Sequence[Audio] = (),
    sample_rate: int | None = None,
    int8: bool = False,
    trust_code: bool = False,
) -> float:
    """Returns the report's difference, and logs its cost."""
    report = write_export(run, out, false_accept, recordings, sample_rate, int8, trust_code)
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
    trust_code: bool = False,
) -> Export:
    path = Path(out).expanduser()
    if not names_exported_file(path):
        raise UserError(f"{path} should be a file whose name ends in .onnx.")
    file, container, report = exported(
        run, str(path), false_accept, recordings, sample_rate, int8, trust_code
    )
    with atomic_path(path) as scratch:
        scratch.write_bytes(container.model)
        # A kill may then leave a file with no metadata beside it, but never with another's.
        (beside := path.with_name(f"{path.name}.json")).unlink(missing_ok=True)
    write_text(beside, metadata_as_json(container))
    _warn_of_enrolments(file.deployment(folder_beside(path)).store)
    return report


def exported(
    run: str | os.PathLike[str],
    name: str,
    false_accept: float | None = None,
    recordings: Sequence[Audio] = (),
    sample_rate: int | None = None,
    int8: bool = False,
    trust_code: bool = False,
    weighs: bool = True,
) -> Exported:
    """The file of that `name`, in memory. If it `weighs`, it says what `int8` costs in errors."""
    scorer = SystemScorer.of_run(folder := one_run(Path(run)).path, trust_code)
    encoders = [x for x in scorer.system.model.frontends() if isinstance(x, Encoder)]
    _refuse_large_encoders(encoders)
    for encoder in encoders:
        # The file has the whole weights, so it is checked against a run that has them too.
        encoder.int8 = False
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
    container = Container.of(name, packer.packed(graph))
    report = Export(checked_difference(file := FileScorer.of(container), outputs, clips))
    if int8 and (smaller := quantised(graph, weights)):
        container = Container.of(name, packer.packed(smaller, _INT8))
        exact, file = file, FileScorer.of(container)
        # A folder below a file, which can hold no enrolment.
        both = [each.deployment(Path(os.devnull)) for each in (exact, file)]
        report = Export(
            difference(file, outputs, clips), cost_of(scorer, both, given) if weighs else ""
        )
    elif int8:
        log.warning("%s has no net to quantise, so --int8 changes nothing.", outputs.name)
    return Exported(file, container, report)


def _refuse_large_encoders(encoders: Iterable[Encoder]) -> None:
    """Tracing one would take minutes and many times its size in memory, and then fail."""
    sizes = {x.digest: x.traced_bytes() for x in encoders}
    if (size := sum(sizes.values())) >= MOST_BYTES:
        raise UserError(
            f"This run's encoder has {size / 2**30:.1f} GiB of weights in use, and an ONNX file "
            "holds less than 2 GiB. Train with a smaller encoder, or with lower frontend.layers."
        )


def _warn_of_enrolments(store: Store) -> None:
    """`Enrolments` warns of those that it cannot use."""
    if names := Enrolments(store, {}, []).changed():
        log.warning(
            "%s still enrols or removes %s, whatever the run has.", store.folder, some_of(names)
        )
