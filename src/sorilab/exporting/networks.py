"""Twins of the networks' scores, and of a pretrained encoder's."""

import numpy as np
import torch
from torch.nn import functional

from sorilab.errors import UserError
from sorilab.exporting.tracing import Graph, Heard, Scorer, Tensor, constant, length_of, scaled
from sorilab.models import Network, Pretrained, Rwcnn
from sorilab.models.embeddings import SMALLEST_TOP_N, unit
from sorilab.models.network.neural_model import NeuralModel
from sorilab.models.rwcnn.network import block_statistics


def network_twin(model: Network, graph: Graph) -> Scorer:
    if isinstance(model, Pretrained) and not model.trains:
        return lambda heard: _cosines(model, heard.frames.mean(dim=0, keepdim=True))
    learnt, network = model.learnt, graph.net(model.network)
    if learnt.head == "ctc":
        raise UserError("it decodes connected words, which have no one score for each class")

    def scores(heard: Heard) -> Tensor:
        frames = _with_channels(heard.frames, learnt.features)
        frames = scaled(frames, learnt.scale) if learnt.scale else frames
        length = length_of(frames).clamp(min=learnt.shape.shortest)
        frames = functional.pad(frames, (0, 0, 0, learnt.shape.shortest))[:length]
        output = network(frames[None], length[None])
        if not model.scores_by_head:
            return _cosines(model, output.embeddings)
        numbers = [learnt.classes.index(name) for name in model.enrolled]
        return network.head.logits(output.scores).log_softmax(1)[0][constant(numbers)]

    return scores


def rwcnn_twin(model: Rwcnn, graph: Graph) -> Scorer:
    network = graph.net(model.network)

    def scores(heard: Heard) -> Tensor:
        frames = _with_channels(heard.frames, model.learnt.shape.channels)
        if model.learnt.from_blocks:
            return _cosines(model, block_statistics(network, frames[None]))
        return _cosines(model, network(frames[None], length_of(frames)[None]).embeddings)

    return scores


def _with_channels(frames: Tensor, features: int) -> Tensor:
    """A net that was trained on several microphones hears the one in each input."""
    return frames.repeat(1, features // int(frames.shape[1]))


def _cosines(model: NeuralModel, embedding: Tensor) -> Tensor:
    for step in filter(None, (model.learnt.whitening, model.learnt.spreading)):
        embedding = (_unit(embedding) - constant(step.centre)) @ constant(step.matrix)
    tested = _unit(embedding)
    enrolled = unit(np.array([state["embedding"] for state in model.enrolled.values()]))
    cosines = (tested @ constant(enrolled.T))[0]
    if (cohort := model.learnt.cohort) is None:
        return cosines
    top_n = min(max(round(model.asnorm_share * len(cohort)), SMALLEST_TOP_N), len(cohort))
    own = (tested @ constant(cohort.T))[0].topk(top_n).values
    theirs = np.sort(enrolled @ cohort.T, axis=1)[:, -top_n:]
    by_clip = (cosines - own.mean()) / ((own - own.mean()).square().mean().sqrt() + 1e-9)
    by_class = (cosines - constant(theirs.mean(axis=1))) / constant(theirs.std(axis=1) + 1e-9)
    return (by_clip + by_class) / 2


def _unit(rows: Tensor) -> Tensor:
    return rows / (torch.linalg.vector_norm(rows, dim=1, keepdim=True) + 1e-12)
