"""Finding a model's twin, and that of a fusion of twins."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from sorilab import models
from sorilab.errors import UserError
from sorilab.exporting.continuants import mlp_twin
from sorilab.exporting.gaussians import hmm_twin, ubm_twin
from sorilab.exporting.hearing import hearing
from sorilab.exporting.networks import network_twin, rwcnn_twin
from sorilab.exporting.tracing import Graph, Scorer, Tensor, constant
from sorilab.models.fusion.weights import KNEE, LOWEST_LOG_POSTERIOR
from sorilab.runtime.protocol import REJECTED

# By exact class, since a subclass may score in its own way.
_TWINS: dict[type, Callable[[Any, Graph], Scorer]] = {
    models.ContinuantMlp: mlp_twin,
    models.GaussianHmm: hmm_twin,
    models.GmmUbm: ubm_twin,
    models.Network: network_twin,
    models.NetworkStudent: network_twin,
    models.Pretrained: network_twin,
    models.Rwcnn: rwcnn_twin,
    models.RwcnnStudent: rwcnn_twin,
}


def scoring(model: models.Model, name: str, rate: int, graph: Graph) -> Callable[[Tensor], Tensor]:
    """From mono samples [time] at `rate`, to the scores of the model's classes."""
    try:
        if type(model) is models.Fusion:
            return _fused(model, rate, graph)
        if type(model) not in _TWINS:
            raise UserError(
                "only the networks, pretrained, gmm_ubm, hmm, the continuant MLPs and fusions of "
                "those can"
            )
        score = _TWINS[type(model)](model, graph)
        hear = hearing(model.run_context.frontend, rate, graph)
    except UserError as error:
        cause = str(error).rstrip(".")
        raise UserError(f"{name} cannot be exported: {cause[0].lower()}{cause[1:]}.") from None
    return lambda samples: score(hear(samples))


def _fused(model: models.Fusion, rate: int, graph: Graph) -> Callable[[Tensor], Tensor]:
    if model.learnt.connected:
        raise UserError("it votes on connected words, which have no one score for each class")
    weights, members = model.learnt.weights, []
    for name, member in zip(model.configs, model.member_models(), strict=True):
        # A class that a member does not know takes the refusal that is put after its scores.
        known = list(member.enrolled)
        places = [known.index(x) if x in known else len(known) for x in model.enrolled]
        members.append((scoring(member, f"its member {name}", rate, graph), np.array(places)))

    def scores(samples: Tensor) -> Tensor:
        found = torch.stack(
            [functional.pad(x(samples), (0, 1), value=REJECTED)[constant(y)] for x, y in members]
        ).clamp(min=REJECTED)
        scaled = (found - constant(weights.centres)[:, None]) * constant(weights.factors)[:, None]
        shares = constant(weights.shares)[:, None]
        if weights.as_posteriors:
            levels = scaled.log_softmax(1).clamp(min=LOWEST_LOG_POSTERIOR)
            return (shares * levels).sum(dim=0).log_softmax(0)
        levels = functional.softplus(2 * (scaled - KNEE)) / 2
        if weights.ceiling:
            levels = levels / (1 + (levels / weights.ceiling) ** 2).sqrt()
        fused = (shares * levels).sum(dim=0)
        return fused.masked_fill(found.amax(dim=0) <= REJECTED, REJECTED)

    return scores
