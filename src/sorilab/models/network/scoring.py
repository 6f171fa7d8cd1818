"""How a trained net answers: speakers by their embeddings, words by its head, sentences by CTC."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from sorilab.data import Clip
from sorilab.errors import UserError
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.model import Classes, Keep, Model
from sorilab.models.network.heads import Output, ctc_losses
from sorilab.runtime.cosines import Embedder, cosine_scores
from sorilab.runtime.decoding.ctc import CtcDecoder, ctc_confidence, ctc_text
from sorilab.runtime.decoding.decoder import Decoder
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

    def torch_decoder(self, clip: TorchClip, keep: Keep) -> Decoder:
        return Model.torch_decoder(self.model, clip, keep)

    def torch_embedder(self, clip: TorchClip, keep: Keep) -> Embedder | None:
        row = (backend := self.model.learnt).torch_mapped(self.model.torch_embedding(clip))
        return Embedder(keep(row[0]), backend.cohort, self.model.asnorm_share)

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

    def torch_embedder(self, clip: TorchClip, keep: Keep) -> None:
        return None

    def _scores(self, outputs: Sequence[Output]) -> torch.Tensor:
        logits = self.model.network.head.logits(torch.cat([each.scores for each in outputs]))
        return logits.log_softmax(1)[:, self._numbers()]

    def _numbers(self) -> torch.Tensor:
        return torch.tensor([*map(self.classes.index, self.model.enrolled)])


class ByCtc(ByHead):
    """The confidence is the log posterior of the likeliest path's words."""

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        raise UserError("with CTC it has no one score for each class, as a fusion of words needs")

    def torch_decoder(self, clip: TorchClip, keep: Keep) -> Decoder:
        chances = self.model.torch_output(clip).scores[0].log_softmax(1)
        return CtcDecoder([*self.classes], keep(chances))

    def transcribe(self, clips: Sequence[Clip]) -> list[str]:
        return [*map(self._by(ctc_text), self.model.outputs(clips))]

    def confidences(self, clips: Sequence[Clip]) -> np.ndarray:
        return np.array([*map(self._by(ctc_confidence), self.model.outputs(clips))])

    def _by(self, decode: Callable[..., Any]) -> Callable[[Output], Any]:
        allowed = self.model.allowed_answers
        return lambda output: decode(self.classes, output.scores[0].log_softmax(1).numpy(), allowed)

    def _scores(self, outputs: Sequence[Output]) -> torch.Tensor:
        words = self._numbers()[:, None] + 1
        repeated = (Output(*(x.expand(len(words), *x.shape[1:]) for x in each)) for each in outputs)
        return torch.stack([-ctc_losses(each, words).losses for each in repeated])
