"""Holding an exported file to its run's scores and words, before it is written."""

from collections.abc import Iterator, Sequence

import numpy as np

from sorilab.data import Example
from sorilab.errors import UserError
from sorilab.exporting.outputs import Outputs
from sorilab.runtime.exported.contents import SCORES
from sorilab.runtime.exported.scorer import FileScorer
from sorilab.runtime.refusals import REJECTED

# As a share of the range of a clip's scores. One frame may fall to another side of a decision.
_TOLERANCE = 0.02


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
