"""Fitting a front-end to a model: refusing a misfit, and selecting or projecting columns."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import scipy.linalg
from lightning import Callback

from sorilab.augmentation import Augmenter
from sorilab.configuration.shipped import choices_that
from sorilab.data import Clip, Example, Goal
from sorilab.data.clips import refinished, too_short
from sorilab.frontends import Frontend
from sorilab.frontends.encoders.hidden_layers import HiddenLayers
from sorilab.models.gaussian.alignment import gaussian_paths
from sorilab.models.model import Model
from sorilab.models.trellis.model import UNTRANSCRIBED
from sorilab.runtime.decoding.graphs import whole_words
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import distinct
from sorilab.runtime.terminal import log

_STEERED = {
    "patterns": "changes how each pattern is learnt, and this model has no per-pattern updates",
    "segmentation": "re-segments utterances into states, and this model has none (an MLP has "
    "them with task=recognition)",
}
_STATES, SILENCE_STATES, _ROUNDS = 7, 1, 4
_MOST_FRAMES, _COLUMNS_TO_ALIGN, _SHRINKAGE = 40_000, 40, 0.1


def refuse_frontend(model: Model, name: str, frontend: Frontend, choice: str) -> None:
    if model.hears_frames not in (None, frontend.frame_based):
        kind = "frames" if model.hears_frames else "the waveform itself"
        usable = choices_that("frontend", lambda each: each.frame_based == model.hears_frames)
        raise UserError(
            f"{name} cannot use {choice}: it listens to {kind}. Front-ends that fit: {usable}."
        )


def refuse_masks(model: Model, name: str, augmenter: Augmenter) -> None:
    if any(mask.required for mask in augmenter.masks) and not model.takes_masks():
        raise UserError(
            f"{name} trains no network here, so it cannot use time or frequency masks. Choose "
            "among noise, room, channel, speed and gain."
        )


def refuse_callback(model: Model, name: str, callback: Callback, choice: str) -> None:
    need = getattr(callback, "steers", None)
    if need is not None and not model.can_steer(need):
        models = choices_that("model", lambda each: need in each.accepts)
        usable = choices_that("callbacks", lambda x: model.can_steer(getattr(x, "steers", "")))
        raise UserError(
            f"{name} cannot use callbacks={choice}, which {_STEERED.get(need, need)}. "
            f"Models that can: {models}. Callbacks for this model: {usable or 'none'}."
        )


def f_ratios(classes: Iterable[Sequence[np.ndarray]]) -> np.ndarray:
    """Per column, the variance of the class means over the mean variance within a class."""
    means, variances = [], []
    for clips in classes:
        frames = np.concatenate(clips, dtype=np.float64)
        means.append(frames.mean(axis=0))
        variances.append(frames.var(axis=0))
    return np.var(means, axis=0) / np.maximum(np.mean(variances, axis=0), 1e-30)


def best_columns(classes: Iterable[Sequence[np.ndarray]], count: int) -> list[int]:
    """The `count` columns that best tell these classes of frames apart."""
    return highest(f_ratios(classes), count)


def highest(ratios: np.ndarray, count: int) -> list[int]:
    """The `count` columns with the highest F-ratio, in their own order.

    Weighting the columns instead would do nothing: a diagonal Gaussian ignores their scale.
    """
    if count > len(ratios):
        raise UserError(f"frontend.select={count}, but the frames have {len(ratios)} columns.")
    return sorted(np.argsort(-ratios, kind="stable")[:count].tolist())


# `frontend.select`: the F-ratio of each column, within the states of a quick alignment.
# Over a whole clip every delta averages zero, and so would seem to tell nothing.


def selected_columns(clips: Sequence[Clip], goal: Goal, count: int) -> list[int]:
    """For words the states are the classes. Speakers are compared within each state."""
    frames = np.concatenate([clip.frames for clip in clips])
    states = np.concatenate(aligned_word_states(clips))
    spoken = [np.flatnonzero(states == x) for x in np.unique(states[states >= SILENCE_STATES])]
    if goal.transcribes:
        return best_columns(([frames[rows]] for rows in spoken), count)
    speakers = np.repeat([goal.label(x.example) for x in clips], [x.length for x in clips])
    between, within = np.zeros((2, frames.shape[1]))
    for rows in spoken:
        cells = [frames[rows[speakers[rows] == x]] for x in np.unique(speakers[rows])]
        if len(cells) > 1:
            between += len(cells) * np.var([cell.mean(axis=0) for cell in cells], axis=0)
            within += np.sum([cell.var(axis=0) for cell in cells], axis=0)
    if not within.any():
        # No two speakers said the same word.
        return best_columns(([frames[speakers == x]] for x in np.unique(speakers)), count)
    return highest(between / np.maximum(within, 1e-30), count)


def aligned_word_states(clips: Sequence[Clip]) -> list[np.ndarray]:
    """Each frame's state, among seven for each word."""
    transcripts = [clip.example.words or UNTRANSCRIBED for clip in clips]
    words = distinct(word for transcript in transcripts for word in transcript)
    units = whole_words(dict.fromkeys(words, _STATES), SILENCE_STATES)
    return gaussian_paths(clips, transcripts, units, _ROUNDS)


def reduction(
    clips: Sequence[Clip], goal: Goal, count: int, kind: str
) -> tuple[np.ndarray, np.ndarray]:
    """A centre, and a matrix [columns, count].

    `pca` keeps the directions in which the standardised frames vary most. `lda` keeps those that
    best tell apart the words' states, by a quick alignment; or for other classes, the classes.
    """
    share = _MOST_FRAMES / sum(clip.length for clip in clips)
    order = np.random.default_rng(0).permutation(len(clips))[: max(round(share * len(clips)), 2)]
    sample = [clips[index] for index in sorted(order)]
    frames = np.concatenate([clip.frames for clip in sample])
    if count > frames.shape[1]:
        raise UserError(f"frontend.dimensions={count}, but the layers have {frames.shape[1]}.")
    centre, spread = frames.mean(axis=0), frames.std(axis=0) + np.float32(1e-6)
    frames -= centre
    frames /= spread
    total = (frames.T @ frames).astype(float) / len(frames)
    if kind == "pca" or (kind == "auto" and goal.enrols):
        return centre, (_leading(total, None, count) / spread[:, None]).astype(np.float32)
    labels = _labels(sample, frames @ _leading(total, None, _COLUMNS_TO_ALIGN).astype("f"), goal)
    shares = np.bincount(labels) / len(labels)
    means = np.array([frames[labels == each].mean(axis=0) for each in range(len(shares))], float)
    between = means.T * shares @ means
    within = (1 - _SHRINKAGE) * (total - between) + _SHRINKAGE * np.eye(len(total))
    # With fewer classes than columns, the rest go by their variance.
    axes = _leading(between + 1e-3 * total, within, count)
    return centre, (axes / spread[:, None]).astype(np.float32)


def _leading(spread: np.ndarray, against: np.ndarray | None, count: int) -> np.ndarray:
    wanted = max(len(spread) - count, 0), len(spread) - 1
    return scipy.linalg.eigh(spread, against, subset_by_index=wanted)[1][:, ::-1]


def _labels(clips: Sequence[Clip], narrow: np.ndarray, goal: Goal) -> np.ndarray:
    """Each frame's class, numbered from 0."""
    lengths = [clip.length for clip in clips]
    if not goal.transcribes:
        labels = np.repeat([goal.label(clip.example) for clip in clips], lengths)
        return np.unique(labels, return_inverse=True)[1]
    parts = zip(clips, np.split(narrow, np.cumsum(lengths)[:-1]), strict=True)
    narrowed = [Clip(clip.example, rows, clip.level, np.asarray) for clip, rows in parts]
    return np.unique(np.concatenate(aligned_word_states(narrowed)), return_inverse=True)[1]


def long_enough(
    model: Model, clips: Iterable[Clip], is_taught: Callable[[Example], bool]
) -> tuple[list[Clip], list[str]]:
    """The clips that the model can use, and why each other recording is too short.

    A copy that a higher speed has left too short is no fault of the corpus, and is only dropped.
    """
    usable, problems = [], []
    for clip in clips:
        needed = model.fewest_frames(clip.example.words if is_taught(clip.example) else ())
        if clip.length >= needed:
            usable.append(clip)
        elif clip.example.original:
            log.debug("Left out the augmented copy %s", too_short(clip, needed))
        else:
            problems.append(too_short(clip, needed))
    return usable, problems


def fit_frontend(frontend: Frontend, goal: Goal, train: Sequence[Clip]) -> bool:
    """Learn what the front-end takes from training clips. Returns whether its frames changed."""
    reduces = isinstance(frontend, HiddenLayers) and bool(frontend.dimensions)
    if isinstance(frontend, HiddenLayers) and frontend.dimensions:
        frontend.reduction = reduction(train, goal, frontend.dimensions, frontend.projection)
        train = [refinished(each, frontend) for each in train] if frontend.select else train
    if frontend.select:
        frontend.selected = selected_columns(train, goal, frontend.select)
    return reduces or bool(frontend.select)
