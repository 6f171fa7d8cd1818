"""Running the speakers' nets on clips, behind the nets that find a voice's cohort."""

from collections.abc import Generator, Sequence

import numpy as np
import torch

from sorilab.models.classifier import ClassifierTraining, net_outputs, new_net, torch_net_outputs
from sorilab.models.stage import Stage
from sorilab.runtime.rejection import REJECTED
from sorilab.runtime.state import State
from sorilab.sound.torch_frames import constant

_WANTED_ACCURACY = 0.8
# With its bias, each size fills a whole number of SIMD vectors.
_HIDDEN_SIZES = (7, 15, 31, 63)
_EPOCHS = 30


# MLP-I: the net that finds the background speakers nearest to a voice (section V).


def learn_selectors(
    problems: Sequence[tuple[np.ndarray, np.ndarray]], speakers: int, random: np.random.Generator
) -> Generator[Stage, None, list[State]]:
    """One net per continuant, just large enough to name the speaker of 80 % of its patterns."""
    nets = [new_net(inputs.shape[1], 1, speakers, random) for inputs, _ in problems]
    growing = [index for index, (inputs, _) in enumerate(problems) if len(inputs)]
    for hidden in _HIDDEN_SIZES:
        for index in growing:
            nets[index] = new_net(problems[index][0].shape[1], hidden, speakers, random)
        stage = ClassifierTraining(
            f"cohort selectors of {hidden} units",
            [nets[index] for index in growing],
            [problems[index] for index in growing],
            _EPOCHS,
            random,
        )
        yield stage
        accuracies = zip(growing, stage.accuracies(), strict=True)
        growing = [index for index, accuracy in accuracies if accuracy < _WANTED_ACCURACY]
        if not growing:
            break
    return nets


def nearest_speakers(
    selector: State, patterns: np.ndarray, owners: np.ndarray, size: int, eligible: np.ndarray
) -> np.ndarray:
    """[owners, speakers], true for the `size` eligible speakers with the highest mean output."""
    sums = np.zeros((owners.max() + 1, len(eligible)))
    np.add.at(sums, owners, net_outputs(selector, patterns))
    ranks = np.argsort(np.argsort(np.where(eligible, -sums, np.inf), axis=1), axis=1)
    return (ranks < size) & eligible


def mean_outputs(
    nets: State,
    slope: float,
    patterns: np.ndarray,
    labels: np.ndarray,
    owners: np.ndarray,
    selection: tuple[Sequence[State], int] | None,
) -> np.ndarray:
    """[clips, speakers]: the mean output over the frames whose nets count, or else `REJECTED`.

    `nets` holds arrays [continuants, speakers, ...]. Each pattern has a continuant in `labels`,
    and a clip in `owners`. A net counts if it was trained. With a `selection`, which is the cohort
    selectors and a cohort's size, its cohort must also share a speaker with the clip's.
    """
    sums, counts = np.zeros((2, owners[-1] + 1, nets["output"].shape[1]))
    for continuant in np.unique(labels[labels >= 0]):
        heard, heard_in = patterns[labels == continuant], owners[labels == continuant]
        outputs = _outputs(nets["hidden"][continuant], nets["output"][continuant], slope, heard)
        present, starts, lengths = np.unique(heard_in, return_index=True, return_counts=True)
        cohorts = nets["cohort"][continuant]
        counting = cohorts.any(axis=1)
        if selection:
            selectors, size = selection
            everyone = np.ones(cohorts.shape[1], bool)
            near = nearest_speakers(selectors[continuant], heard, heard_in, size, everyone)
            counting = near[present] @ cohorts.T
        sums[present] += np.add.reduceat(outputs, starts, dtype=np.float64) * counting
        counts[present] += lengths[:, None] * counting
    return np.where(counts > 0, sums / np.maximum(counts, 1), REJECTED)


def torch_mean_outputs(
    nets: State,
    slope: float,
    patterns: torch.Tensor,
    marks: torch.Tensor,
    selection: tuple[Sequence[State], int] | None,
) -> torch.Tensor:
    """The same for one clip, whose `marks` [time, continuants] are 1 at each frame's."""
    first, second, cohorts = slope / 2 * nets["hidden"], slope / 2 * nets["output"], nets["cohort"]
    rows = first.reshape(-1, first.shape[-1])
    hidden = (patterns @ constant(rows[:, :-1].T) + constant(rows[:, -1])).tanh()
    weighted = hidden.reshape(-1, *first.shape[:-1]) * constant(second[..., :-1])
    sums = ((weighted.sum(dim=3) + constant(second[..., -1])).tanh() * marks[:, :, None]).sum(dim=0)
    counting = constant(1.0 * cohorts.any(axis=2))
    if selection:
        selectors, size, near = *selection, []
        for number, selector in enumerate(selectors):
            nearness = (torch_net_outputs(selector, patterns) * marks[:, number, None]).sum(dim=0)
            nearest = nearness.topk(min(size, cohorts.shape[2])).indices
            near.append(constant(1.0 * cohorts[number].T)[nearest].amax(dim=0))
        counting = torch.stack(near)
    counts = (marks.sum(dim=0)[:, None] * counting).sum(dim=0)
    return ((sums * counting).sum(dim=0) / counts.clamp(min=1)).masked_fill(counts == 0, REJECTED)


def _outputs(first: np.ndarray, second: np.ndarray, slope: float, heard: np.ndarray) -> np.ndarray:
    """[frames, speakers], from the two layers' weights, whose last columns are the biases."""
    gain = np.float32(slope / 2)
    hidden = np.tanh(gain * (np.tensordot(heard, first[..., :-1], (1, 2)) + first[..., -1]))
    return np.tanh(gain * (np.einsum("fch,ch->fc", hidden, second[:, :-1]) + second[:, -1]))
