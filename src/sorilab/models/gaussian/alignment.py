"""A quick alignment, for a model that cannot find one by itself."""

from collections.abc import Sequence

import numpy as np

from sorilab.data import Clip
from sorilab.models.gaussian.mixtures import Mixtures
from sorilab.models.scaling import scaled, standard_scale
from sorilab.models.trellis.blocks import aligned_states, even_paths, pack, transcript_graphs
from sorilab.models.trellis.model import Transcripts
from sorilab.models.trellis.reestimation import path_statistics, stay_chances
from sorilab.runtime.decoding.graphs import Units

_VARIANCE_FLOOR = 0.05


def gaussian_paths(
    clips: Sequence[Clip], transcripts: Transcripts, units: Units, rounds: int
) -> list[np.ndarray]:
    """Each frame's state, by Viterbi training of one Gaussian for each."""
    scale = standard_scale([clip.frames for clip in clips])
    frames = [scaled(clip.frames, scale) for clip in clips]
    blocks = pack(frames, transcript_graphs(units, transcripts))
    flat = Mixtures.flat(units.states, frames[0].shape[1], _VARIANCE_FLOOR)
    paths = even_paths(clips, transcripts, units)
    for _ in range(rounds):
        mixtures = flat.updated(path_statistics(flat, frames, paths))
        aligned = aligned_states(blocks, mixtures, stay_chances(paths, units.states))
        # A clip with fewer frames than states keeps its even shares.
        paths = [new if new[0] >= 0 else old for new, old in zip(aligned, paths, strict=True)]
    return paths
