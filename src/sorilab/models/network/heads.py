"""Finding out what a user's net gives, and the heads that turn that into embeddings and scores."""

import inspect
import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import torch
from torch import nn
from torch.nn import functional

from sorilab.runtime.errors import UserError

_LEAST_TRIED = 64
Pooling = Literal["mean", "mean_std"]
_COSINE_SCALE = 20.0


@dataclass(frozen=True)
class NetShape:
    width: int
    shortest: int
    """Frames enough for it to give a step; shorter clips are padded."""
    frames_per_step: float | None = None
    """None if it pools over time itself."""
    offset: float = 0.0

    def steps_of(self, lengths: torch.Tensor) -> torch.Tensor:
        """How many steps clips of these lengths would give alone."""
        stride = self.frames_per_step or math.inf
        return ((lengths.cpu().double() + self.offset) / stride + 1e-6).long().to(lengths.device)


def probe(net: torch.nn.Module, features: int, usual_length: int, name: str) -> NetShape:
    """Refuse a net that does not keep to the interface."""
    net.eval()
    length = max(usual_length, _LEAST_TRIED)
    try:
        steps = _steps(net, features, length)
    except (RuntimeError, TypeError, ValueError, NotImplementedError) as error:
        raise UserError(
            f"{name}.forward(frames, lengths) fails on frames [batch 2, time {length}, features "
            f"{features}]: {error}"
        ) from None
    if not torch.is_tensor(steps) or steps.ndim not in (2, 3) or len(steps) != 2:
        found = list(steps.shape) if torch.is_tensor(steps) else f"a {type(steps).__name__}"
        raise UserError(f"{name}.forward must give one tensor [batch, time, width], not {found}.")
    longer = _steps(net, features, 2 * length)
    if longer.shape[-1] != steps.shape[-1]:
        raise UserError(
            f"{name}.forward must give [batch, time, width], but its last dimension grows with "
            "time; transpose it."
        )
    shortest = _first(lambda x: _takes(net, features, x), 0, length)
    if steps.ndim == 2 or longer.shape[1] == steps.shape[1]:
        return NetShape(steps.shape[-1], shortest)
    # Two lengths at which it gains a step give its stride and its offset exactly.
    (start, first), (end, last) = (_next_gain(net, features, x) for x in (length, 3 * length))
    stride = (end - start) / max(last - first, 1)
    return NetShape(steps.shape[-1], shortest, stride, first * stride - start)


def _next_gain(net: torch.nn.Module, features: int, length: int) -> tuple[int, int]:
    """The next length that gives more steps, and how many."""
    before = _steps(net, features, length).shape[1]
    found = _first(lambda x: _steps(net, features, x).shape[1] > before, length, 2 * length)
    return found, _steps(net, features, found).shape[1]


def _first(holds: Callable[[int], bool], too_few: int, enough: int) -> int:
    lengths = range(too_few + 1, enough)
    return too_few + 1 + bisect_left(lengths, True, key=holds)


def _takes(net: torch.nn.Module, features: int, length: int) -> bool:
    try:
        return _steps(net, features, length).numel() > 0
    except (RuntimeError, ValueError):
        return False


@torch.no_grad()
def _steps(net: torch.nn.Module, features: int, length: int) -> torch.Tensor:
    return net(torch.randn(2, length, features), torch.full([2], length))


class Output(NamedTuple):
    embeddings: torch.Tensor
    """[batch, size]."""
    scores: torch.Tensor
    """Logits [batch, classes]; for CTC [batch, time, 1 + words]."""
    lengths: torch.Tensor
    """Each clip's steps."""


class Losses(NamedTuple):
    losses: torch.Tensor
    """[batch]."""
    squared_errors: torch.Tensor
    """[batch]: near (1 - the truth's posterior)², which is the e² of Rhee et al.'s eq. 8."""


def pooled(steps: torch.Tensor, lengths: torch.Tensor, pooling: Pooling) -> torch.Tensor:
    """The mean over each clip's own steps, and for `mean_std` their deviation beside it."""
    steps = steps if steps.dtype == torch.float64 else steps.float()
    if bool((lengths == steps.shape[1]).all()):
        mean = steps.mean(dim=1)
        variance = steps.var(dim=1, correction=0) if pooling == "mean_std" else None
    else:
        outside = (torch.arange(steps.shape[1], device=steps.device) >= lengths[:, None])[..., None]
        mean = steps.masked_fill(outside, 0).sum(dim=1) / lengths[:, None]
        offsets = (steps - mean[:, None]).masked_fill(outside, 0)
        variance = offsets.square().sum(dim=1) / lengths[:, None] if pooling == "mean_std" else None
    return mean if variance is None else torch.cat([mean, (variance + 1e-4).sqrt()], dim=1)


class StatisticsPooling(nn.Module):
    """The usual `model.pooling`: the mean of a clip's steps, and their standard deviation."""

    def __init__(self, statistics: Pooling = "mean_std") -> None:
        super().__init__()
        self.statistics = statistics

    def forward(self, steps: torch.Tensor, lengths: torch.Tensor) -> torch.Tensor:
        return pooled(steps, lengths, self.statistics)


class CrossEntropy(nn.Module):
    """The usual `model.loss`, of each clip. `targets` are class numbers, or posteriors."""

    def __init__(self, label_smoothing: float = 0) -> None:
        super().__init__()
        self.smoothing = label_smoothing

    def forward(self, logits: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        return functional.cross_entropy(
            logits, targets, reduction="none", label_smoothing=self.smoothing
        )


class ClassHead(nn.Module):
    """Pooling, an embedding, a classifier, and the loss that trains them.

    With `cosine` the scores are scaled cosines, and the embedding has no ReLU to confine it.
    """

    def __init__(
        self,
        width: int,
        pooling: nn.Module,
        embedding: int | None,
        classes: int,
        cosine: bool,
        make_loss: Callable[[int], nn.Module] = lambda size: CrossEntropy(),
    ) -> None:
        """`make_loss` takes the embedding's size."""
        super().__init__()
        self.pooling, self.cosine, size = pooling, cosine, _pooled_size(pooling, width)
        self.embed = nn.Linear(size, embedding) if embedding else nn.Identity()
        self.classify = nn.Linear(embedding or size, classes, bias=not cosine)
        self.loss = make_loss(embedding or size)
        self._passes_embeddings = "embeddings" in inspect.signature(self.loss.forward).parameters

    def losses(self, output: Output, targets: torch.Tensor, margin: float) -> Losses:
        is_soft, count = targets.is_floating_point(), output.scores.shape[1]
        wanted = targets.float() if is_soft else functional.one_hot(targets, count).float()
        logits = self.logits(output.scores - margin * wanted)
        more = {"embeddings": output.embeddings} if self._passes_embeddings else {}
        losses = self.loss(logits, wanted if is_soft else targets, **more)
        if not torch.is_tensor(losses) or losses.shape not in ((), targets.shape[:1]):
            raise UserError("model.loss must give one number for each clip, or one for the batch.")
        return Losses(losses.expand(len(targets)), _squared_errors(logits, wanted))

    def forward(self, steps: torch.Tensor, lengths: torch.Tensor) -> Output:
        embeddings = self.embed(self.pooling(steps, lengths).to(self.classify.weight.dtype))
        if not self.cosine:
            return Output(embeddings.relu(), self.classify(embeddings.relu()).float(), lengths)
        cosines = functional.normalize(embeddings) @ functional.normalize(self.classify.weight).T
        return Output(embeddings, cosines.float(), lengths)

    def logits(self, scores: torch.Tensor) -> torch.Tensor:
        return scores * (_COSINE_SCALE if self.cosine else 1)


def _pooled_size(pooling: nn.Module, width: int) -> int:
    try:
        with torch.no_grad():
            found = pooling.eval()(
                torch.ones(2, _LEAST_TRIED, width), torch.full([2], _LEAST_TRIED)
            )
    except (RuntimeError, TypeError, ValueError, NotImplementedError) as error:
        raise UserError(
            f"model.pooling's forward(steps, lengths) fails on steps [batch 2, time "
            f"{_LEAST_TRIED}, width {width}]: {error}"
        ) from None
    if not torch.is_tensor(found) or found.ndim != 2 or len(found) != 2:
        raise UserError("model.pooling must give one tensor [batch, size].")
    pooling.train()
    return found.shape[1]


class CtcHead(nn.Module):
    """A score for the blank and for each word, at every step."""

    def __init__(self, width: int, classes: int) -> None:
        super().__init__()
        self.classify = nn.Linear(width, classes)

    def forward(self, steps: torch.Tensor, lengths: torch.Tensor) -> Output:
        scores = self.classify(steps.to(self.classify.weight.dtype)).float()
        return Output(pooled(steps, lengths, "mean"), scores, lengths)

    def logits(self, scores: torch.Tensor) -> torch.Tensor:
        return scores


class NoHead(nn.Module):
    """For a module that has its own: its outputs are taken as they are."""

    def __init__(self, per_step: bool) -> None:
        super().__init__()
        self.per_step = per_step

    def forward(self, steps: torch.Tensor, lengths: torch.Tensor) -> Output:
        mean = pooled(steps, lengths, "mean").float()
        return Output(mean, steps.float() if self.per_step else mean, lengths)

    def logits(self, scores: torch.Tensor) -> torch.Tensor:
        return scores


class HeadedNet(nn.Module):
    """Frames [batch, time, features] and their lengths, to an `Output`."""

    def __init__(
        self, net: nn.Module, head: ClassHead | CtcHead | NoHead, shape: NetShape | None = None
    ) -> None:
        """Without the net's `shape`, all the clips of a batch must be of one length."""
        super().__init__()
        self.net, self.head, self.shape = net, head, shape

    def forward(self, frames: torch.Tensor, lengths: torch.Tensor) -> Output:
        steps = self.net(frames, lengths)
        # A net may pool for itself.
        steps = steps[:, None] if steps.ndim == 2 else steps
        most = torch.full_like(lengths, steps.shape[1])
        if self.shape and self.shape.frames_per_step:
            own = self.shape.steps_of(lengths).clamp(1, steps.shape[1])
            return self.head(steps, torch.where(lengths < frames.shape[1], own, most))
        return self.head(steps, most)


def class_losses(logits: torch.Tensor, wanted: torch.Tensor) -> Losses:
    """Cross-entropy against the `wanted` posteriors [batch, classes]."""
    losses = functional.cross_entropy(logits, wanted, reduction="none")
    return Losses(losses, _squared_errors(logits, wanted))


def _squared_errors(logits: torch.Tensor, wanted: torch.Tensor) -> torch.Tensor:
    return (wanted - logits.detach().softmax(1)).square().sum(dim=1) / 2


def step_losses(logits: torch.Tensor, wanted: torch.Tensor, lengths: torch.Tensor) -> Losses:
    """`class_losses` of [batch, time, classes], as a mean over each clip's own steps."""
    each = class_losses(logits.flatten(0, 1), wanted.flatten(0, 1))
    return Losses(*(pooled(x.view(len(logits), -1, 1), lengths, "mean")[:, 0] for x in each))


def ctc_losses(output: Output, targets: torch.Tensor) -> Losses:
    """For each word of the text. A text that does not fit in its steps teaches nothing."""
    words = (targets > 0).sum(dim=1)
    chances = output.scores.log_softmax(2).transpose(0, 1)
    losses = functional.ctc_loss(
        chances, targets, output.lengths, words, reduction="none", zero_infinity=True
    )
    losses = losses / words.clamp(min=1)
    return Losses(losses, (1 - (-losses.detach()).exp()).square())


def best_paths(output: Output) -> list[list[int]]:
    """Each clip's words: the likeliest label of each step, less repeats and blanks."""
    paths = zip(output.scores.argmax(dim=2), output.lengths.tolist(), strict=True)
    return [[x for x in path[:length].unique_consecutive().tolist() if x] for path, length in paths]
