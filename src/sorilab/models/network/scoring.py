"""How a trained net answers: speakers by their embeddings, words by its head, sentences by CTC."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import torch

from sorilab.data import Clip
from sorilab.errors import UserError
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.embeddings import cosine_scores
from sorilab.models.model import Classes, Model
from sorilab.models.network.ctc_grammars import best_of_length, likeliest_of
from sorilab.models.network.heads import Output, best_paths, ctc_losses
from sorilab.state import State

if TYPE_CHECKING:
    from sorilab.models.network.neural_model import NeuralModel


@dataclass(frozen=True)
class ByEmbedding:
    """A class is the mean of its embeddings, and a score is a cosine."""

    model: "NeuralModel"

    def states(self, classes: Classes) -> dict[str, State]:
        embed = self.model.embeddings
        return {name: {"embedding": embed(own).mean(axis=0)} for name, own in classes.items()}

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        tested, cohort = self.model.embeddings(clips), self.model.learnt.cohort
        return cosine_scores(tested, self._means(), cohort, self.model.asnorm_share)

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        tested = self.model.torch_embedding(clip)
        return self.model.learnt.torch_scores(tested, self._means(), self.model.asnorm_share)

    def transcribe(self, clips: Sequence[Clip]) -> list[str]:
        return Model.transcribe(self.model, clips)

    def confidences(self, clips: Sequence[Clip]) -> np.ndarray:
        return Model.confidences(self.model, clips)

    def _means(self) -> np.ndarray:
        return np.array([state["embedding"] for state in self.model.enrolled.values()])


@dataclass(frozen=True)
class ByHead(ByEmbedding):
    """The classes are those that the net was trained on, and a score is a log posterior."""

    classes: Sequence[str]

    def states(self, classes: Classes) -> dict[str, State]:
        return {name: {} for name in self.classes}

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        return self._scores(self.model.outputs(clips)).numpy()

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        return self._scores([self.model.torch_output(clip)])[0]

    def _scores(self, outputs: Sequence[Output]) -> torch.Tensor:
        logits = self.model.network.head.logits(torch.cat([each.scores for each in outputs]))
        return logits.log_softmax(1)[:, self._numbers()]

    def _numbers(self) -> torch.Tensor:
        return torch.tensor([*map(self.classes.index, self.model.enrolled)])


class ByCtc(ByHead):
    """The confidence is the log posterior of the likeliest path's words."""

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        raise UserError("it decodes connected words, which have no one score for each class")

    def transcribe(self, clips: Sequence[Clip]) -> list[str]:
        paths = map(self._best_path, self.model.outputs(clips))
        return [" ".join(self.classes[number - 1] for number in path) for path in paths]

    def confidences(self, clips: Sequence[Clip]) -> np.ndarray:
        found = ((x, torch.tensor([self._best_path(x)]).long()) for x in self.model.outputs(clips))
        return np.array([-float(ctc_losses(*each).losses) for each in found])

    def _best_path(self, output: Output) -> list[int]:
        if (allowed := self.model.allowed_answers) is None:
            return best_paths(output)[0]
        if not allowed.sentences:
            return best_of_length(output, allowed.length)
        numbers = {word: number for number, word in enumerate(self.classes, 1)}
        return likeliest_of(output, [[numbers[x] for x in each] for each in allowed.sentences])

    def _scores(self, outputs: Sequence[Output]) -> torch.Tensor:
        words = self._numbers()[:, None] + 1
        repeated = (Output(*(x.expand(len(words), *x.shape[1:]) for x in each)) for each in outputs)
        return torch.stack([-ctc_losses(each, words).losses for each in repeated])
