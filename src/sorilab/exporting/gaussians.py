"""Twins of the scores of `gmm_ubm` and `hmm`."""

from dataclasses import replace

import numpy as np
import torch

from sorilab.errors import UserError
from sorilab.exporting.levels import is_loud, t_norm, without_channel
from sorilab.exporting.tracing import Graph, Heard, Scorer, Tensor, constant, scaled
from sorilab.exporting.viterbi import IMPOSSIBLE, best_nodes, best_totals, dense
from sorilab.models import GaussianHmm, GmmUbm
from sorilab.models.gaussian.mixtures import Mixtures
from sorilab.models.normalization import AdaptedModel
from sorilab.models.trellis.graphs import loop_graph, transcript_graph
from sorilab.runtime.protocol import REJECTED

# Every pair of nodes has a weight in the file.
_MOST_NODES = 1000


def ubm_twin(model: GmmUbm, graph: Graph) -> Scorer:
    learnt = model.learnt
    voices = [*model.enrolled.values(), *learnt.cohort_models.values()]
    mixtures = [learnt.mixtures, *(replace(learnt.mixtures, means=x["means"]) for x in voices)]
    projections = np.concatenate([_by_state(each) for each in mixtures])

    def scores(heard: Heard) -> Tensor:
        frames, speech = scaled(heard.frames, learnt.scale), (heard.level > -model.range_db).float()
        if model.channel == "removed":
            frames = without_channel(frames, speech := is_loud(heard.level))
        return _normalised(model, _likelihoods(projections, frames), speech)

    if not learnt.twin:
        return scores
    other = ubm_twin(model.without_channel(), graph)
    return lambda heard: (scores(heard) + other(heard)) / 2


def hmm_twin(model: GaussianHmm, graph: Graph) -> Scorer:
    if model.run_context.goal.classes == "speaker":
        return _speakers(model, graph)
    if not model.learnt.isolated or model.grammar not in ("auto", 1):
        raise UserError("it decodes connected words, which have no one score for each class")
    if model.learnt.adaptive_mixtures:
        raise UserError("with model.fmllr it adapts to each speaker as it decodes")
    if np.ptp(model.decoder().word_weights):
        raise UserError("its answers depend on model.unigram_weight, and not on its scores alone")
    words = [
        dense(transcript_graph(model.inventory, [x]), model.learnt.stay) for x in model.enrolled
    ]
    most = max(len(each[0]) for each in words)
    states, first, moves, last = (
        np.stack([np.pad(x, (0, most - len(x)), constant_values=fill) for x in part])
        for part, fill in zip(zip(*words, strict=True), (0, *[IMPOSSIBLE] * 3), strict=True)
    )

    def scores(heard: Heard) -> Tensor:
        emitted = _likelihoods(_by_state(model.learnt.mixtures), _observed(model, heard))
        weights = map(constant, (first, moves, last))
        return best_totals(*weights, emitted[:, constant(states)]).clamp(min=REJECTED)

    return scores


def _speakers(model: GaussianHmm, graph: Graph) -> Scorer:
    """The clip is decoded, and each speaker's Gaussians score that path."""
    learnt, anything = model.learnt, loop_graph(model.inventory)
    if len(anything.bare.rows) > _MOST_NODES:
        raise UserError(f"its words have over {_MOST_NODES} states in all")
    states, *weights = dense(anything, learnt.stay, model.decoder().word_weights)
    voices = [None, *model.enrolled.values(), *learnt.cohort_models.values()]
    projections = np.stack([_by_state(model.emitter(each)) for each in voices], axis=1)

    def scores(heard: Heard) -> Tensor:
        frames = _observed(model, heard)
        emitted = _likelihoods(projections[:, 0], frames)[:, constant(states)]
        nodes, total = best_nodes(*map(constant, weights), emitted)
        path = constant(states)[nodes]
        densities = constant(projections)[path] @ _expanded(frames)[:, None, :, None]
        speech = (path >= len(model.inventory.silence)) & (total > IMPOSSIBLE / 2)
        return _normalised(model, densities[..., 0].logsumexp(dim=2), speech.float())

    if not learnt.ubm:
        return scores
    any_text = ubm_twin(model.for_any_text(), graph)

    def mixed(heard: Heard) -> Tensor:
        own = scores(heard)
        both = own + model.text_independent * (any_text(heard) - own)
        return both.masked_fill(own == REJECTED, REJECTED)

    return mixed


def _observed(model: GaussianHmm, heard: Heard) -> Tensor:
    learnt = model.learnt
    frames = scaled(heard.frames, learnt.scale)
    if model.channel == "removed" and model.run_context.goal.open_set:
        frames = without_channel(frames, torch.ones_like(heard.level))
    if learnt.usual_mean is not None:
        loud = is_loud(heard.level)
        offsets = loud[None] @ (frames - constant(learnt.usual_mean))
        frames = frames - offsets / (loud.sum() + (model.channel_frames or 0))
    return frames if learnt.mllt is None else frames @ constant(learnt.mllt.T)


def _by_state(mixtures: Mixtures) -> np.ndarray:
    """The projection as [states, Gaussians, 2n + 1], filled up with ones that have no weight."""
    sizes, width = np.diff(mixtures.starts), 2 * mixtures.means.shape[1] + 1
    filled = np.zeros((len(sizes), sizes.max(), width), np.float32)
    filled[..., -1] = IMPOSSIBLE
    filled[np.arange(sizes.max()) < sizes[:, None]] = mixtures.projection[:, :width]
    return filled


def _expanded(frames: Tensor) -> Tensor:
    return torch.cat([frames, frames.square(), torch.ones_like(frames[:, :1])], dim=1)


def _likelihoods(projections: np.ndarray, frames: Tensor) -> Tensor:
    """[time, mixtures]."""
    densities = _expanded(frames) @ constant(projections.reshape(-1, projections.shape[2]).T)
    return densities.reshape(-1, *projections.shape[:2]).logsumexp(dim=2)


def _normalised(model: AdaptedModel, likelihoods: Tensor, speech: Tensor) -> Tensor:
    """`likelihoods` are [time, the background, the classes and the cohort]."""
    count, cohort = len(model.enrolled), len(model.learnt.cohort_models)
    ratios = (speech[None] @ (likelihoods[:, 1:] - likelihoods[:, :1]))[0]
    own, others, frames = ratios[:count], ratios[count:], speech.sum().clamp(min=1)
    if cohort and model.normalization == "best":
        own = own - others.max()
    elif cohort and model.normalization == "cohort":
        own = own - others[constant([x["cohort"] for x in model.enrolled.values()])].logsumexp(
            dim=1
        )
    scores = own / frames
    if cohort and model.normalization == "t_norm":
        scores = t_norm(scores, others / frames, cohort)
    return torch.where(speech.sum() > 0, scores, torch.full_like(scores, REJECTED))
