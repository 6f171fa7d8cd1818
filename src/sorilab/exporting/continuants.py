"""The twin of the MLP family's scores."""

import numpy as np
import torch

from sorilab.exporting.levels import is_loud, t_norm
from sorilab.exporting.tracing import Graph, Heard, Scorer, Tensor, constant, scaled
from sorilab.models import ContinuantMlp
from sorilab.models.classifier import SLOPE
from sorilab.models.coil.detector import LOWEST_LEVEL_DB, continuant_count
from sorilab.runtime.protocol import REJECTED
from sorilab.state import State


def mlp_twin(model: ContinuantMlp, graph: Graph) -> Scorer:
    learnt, own = model.learnt, len(model.enrolled)
    states = [*model.enrolled.values(), *learnt.cohort_nets.values()]
    nets = {key: np.stack([state[key] for state in states], axis=1) for key in states[0]}

    def scores(heard: Heard) -> Tensor:
        patterns = scaled(
            heard.frames[:, model.run_context.frontend.columns("speaker")], learnt.scale
        )
        marks = _detected(model, heard)
        sums = (_outputs(nets, model.slope, patterns) * marks[:, :, None]).sum(dim=0)
        counting = _counting(model, nets["cohort"], patterns, marks)
        counts = (marks.sum(dim=0)[:, None] * counting).sum(dim=0)
        means = ((sums * counting).sum(dim=0) / counts.clamp(min=1)).masked_fill(
            counts == 0, REJECTED
        )
        if len(states) == own:
            return means
        levelled = t_norm(means[:own], means[own:].clamp(min=-1), len(states) - own)
        return levelled.masked_fill(counts[:own] == 0, REJECTED)

    return scores


def _detected(model: ContinuantMlp, heard: Heard) -> Tensor:
    """[time, continuants]: 1 at each frame's continuant, if it has one."""
    detector = model.learnt.detector
    inputs = heard.frames[:, model.run_context.frontend.columns("detector")]
    if detector.hears_level:
        inputs = torch.cat([inputs, heard.level.clamp(min=LOWEST_LEVEL_DB)[:, None]], dim=1)
    outputs = _net_outputs(detector.net, scaled(inputs, detector.scale))
    spoken = (outputs.argmax(dim=1) > 0).float()
    spoken = torch.where(spoken.sum() > 0, spoken, is_loud(heard.level))
    best = outputs[:, 1:].argmax(dim=1, keepdim=True)
    return (best == torch.arange(continuant_count(detector))).float() * spoken[:, None]


def _outputs(nets: State, slope: float, patterns: Tensor) -> Tensor:
    """[time, continuants, speakers]."""
    first, second = slope / 2 * nets["hidden"], slope / 2 * nets["output"]
    rows = first.reshape(-1, first.shape[-1])
    hidden = (patterns @ constant(rows[:, :-1].T) + constant(rows[:, -1])).tanh()
    weighted = hidden.reshape(-1, *first.shape[:-1]) * constant(second[..., :-1])
    return (weighted.sum(dim=3) + constant(second[..., -1])).tanh()


def _counting(model: ContinuantMlp, cohorts: np.ndarray, patterns: Tensor, marks: Tensor) -> Tensor:
    """[continuants, speakers]: 1 for a net that was trained, and whose cohort meets the clip's."""
    if not model.learnt.selectors:
        return constant(1.0 * cohorts.any(axis=2))
    rows = []
    for continuant, selector in enumerate(model.learnt.selectors):
        nearness = (_net_outputs(selector, patterns) * marks[:, continuant, None]).sum(dim=0)
        nearest = nearness.topk(min(model.cohort_size(), cohorts.shape[2])).indices
        rows.append(constant(1.0 * cohorts[continuant].T)[nearest].amax(dim=0))
    return torch.stack(rows)


def _net_outputs(net: State, inputs: Tensor) -> Tensor:
    for layer in (SLOPE / 2 * net["hidden"], SLOPE / 2 * net["output"]):
        size = int(inputs.shape[1])
        inputs = (inputs @ constant(layer[:, :size].T) + constant(layer[:, size])).tanh()
    return inputs
