"""The base of `network` and the RWCNNs, and how a trained net answers."""

import math
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import torch
from lightning.pytorch.callbacks import ModelPruning
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from sorilab.data import Clip
from sorilab.data.batches import Batch, Target
from sorilab.data.clips import grouped
from sorilab.frontends.encoders.devices import copied_to
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.embeddings import Backend, Share, fit_backend, sample_voices
from sorilab.models.model import Classes, Keep, Learnt, Model
from sorilab.models.network.crops import Crops, Item
from sorilab.models.network.heads import HeadedNet, Output, ctc_losses
from sorilab.models.network.training import NetStage, NetTraining, Schedule, Validation
from sorilab.models.stage import Stage
from sorilab.runtime.cosines import Embedder, cosine_scores
from sorilab.runtime.decoding.decoders import CtcDecoder, Decoder, ctc_confidence, ctc_text
from sorilab.runtime.errors import UserError
from sorilab.runtime.rejection import MADE_UP
from sorilab.runtime.state import State, record
from sorilab.runtime.terminal import progress
from sorilab.runtime.threads import of_equal_lengths

# Enough to steer by, and few enough to cost a small part of an epoch.
_MOST_VALIDATED, _MOST_COMPARED = 1000, 400
_FRAMES_PER_BATCH = 8192
_SECONDS_TO_HEAR, _FEWEST_EPOCHS, _MOST_EPOCHS = 24 * 3600, 10, 100


@dataclass(frozen=True)
class ByEmbedding:
    """A class is the mean of its embeddings, and a score is a cosine."""

    model: "NeuralModel"

    def states(self, classes: Classes) -> dict[str, State]:
        embed = self.model.embed
        return {name: {"embedding": embed(own).mean(axis=0)} for name, own in classes.items()}

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        tested, cohort = self.model.embed(clips), self.model.learnt.cohort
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
        model = self.model
        return Embedder(keep(model.torch_embed(clip)), model.learnt.cohort, model.asnorm_share)

    def _means(self) -> np.ndarray:
        return np.array([state["embedding"] for state in self.model.enrolled.values()])


@dataclass(frozen=True)
class ByHead(ByEmbedding):
    """The classes are those that the net was trained on, and a score is a log posterior."""

    classes: Sequence[str]

    def states(self, classes: Classes) -> dict[str, State]:
        if not self.model.run_context.goal.column:
            return {name: {} for name in self.classes if name != MADE_UP}
        # Labels count the same however rare, so what the net learnt of their shares is taken off.
        clips = sum(map(len, classes.values()))
        return {x: {"log_prior": math.log(len(classes[x]) / clips)} for x in self.classes}

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        return self._scores(self.model.outputs(clips)).numpy()

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        return self._scores([self.model.torch_output(clip)])[0]

    def torch_embedder(self, clip: TorchClip, keep: Keep) -> None:
        return None

    def _scores(self, outputs: Sequence[Output]) -> torch.Tensor:
        logits = self.model.network.head.logits(torch.cat([each.scores for each in outputs]))
        scores = logits.log_softmax(1)[:, self._numbers()]
        if not any(priors := [x.get("log_prior", 0) for x in self.model.enrolled.values()]):
            return scores
        return (scores - torch.tensor(priors)).log_softmax(1)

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


@record
class NeuralState(Backend, Learnt):
    weights: State


@dataclass(eq=False, kw_only=True, repr=False)
class NeuralModel(Model):
    """A subclass says how its `network` is built, and what it is trained on.

    `spreading` and `asnorm_share` are for unseen voices, and so act only in verification.
    """

    embedding: PositiveInt = 128
    optimizer: Literal["adam", "sgd"] = "adam"
    learning_rate: PositiveFloat = 0.003
    weight_decay: NonNegativeFloat = 0.05
    batch_size: Annotated[int, Field(ge=2)] = 32
    epochs: PositiveInt | None = 12
    error_goal: NonNegativeFloat = 0.01
    margin: NonNegativeFloat = 0
    whitening: Share = 0
    spreading: Share = 0
    asnorm_share: Share = 0
    hears_far: bool = True

    accepts: ClassVar[tuple[str, ...]] = ("patterns",)
    hears_frames: ClassVar[bool | None] = None
    widest_frames: ClassVar[int | None] = None
    uses_autograd: ClassVar[bool] = True
    validates_on_enrolment: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.learnt: NeuralState = NeuralState()
        self.network: HeadedNet
        self.stage: NetStage

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        yield from self.train_on_labels("network", clips, held_out, self.hears_far)
        self.finish(clips)

    def train_on_labels(
        self, name: str, clips: Sequence[Clip], held_out: Sequence[Clip], hears_far: bool
    ) -> Generator[Stage, None, Mapping[Clip, Target]]:
        """Make `network`, and train it to name classes. Returns the held-out clips' targets."""
        raise NotImplementedError

    def finish(self, clips: Sequence[Clip]) -> None:
        """Keep the trained net, and learn what follows it."""
        raise NotImplementedError

    def build_network(self) -> HeadedNet:
        """Untrained, in the shape that `learnt` gives."""
        raise NotImplementedError

    def input_of(self, clip: Clip) -> torch.Tensor:
        """The whole clip as the net takes it, [time, features]."""
        raise NotImplementedError

    def restored_network(self) -> HeadedNet:
        with self.seeded("weights", False):
            network = self.build_network()
        stored = {
            key: torch.tensor(x) if isinstance(x, np.ndarray) else x
            for key, x in self.learnt.weights.items()
        }
        try:
            network.load_state_dict(
                {key: stored.pop(self.stored_key(key)) for key in network.state_dict()} | stored
            )
        except (KeyError, RuntimeError) as error:
            raise UserError(
                "The stored weights do not fit the net; has its code changed since training? "
                f"({' '.join(str(error).split())[:200]})"
            ) from None
        return network.eval()

    def stored_key(self, key: str) -> str:
        """What a checkpoint calls one of the network's weights."""
        return key

    def keep_network(self) -> None:
        """Store the weights, and go on with a net made from them, so that it is what is tested."""
        weights = self.network.cpu().float().state_dict()
        if not all(parameter.isfinite().all() for parameter in self.network.parameters()):
            raise UserError("Training diverged; lower the learning rate, or clip the gradients.")
        self.learnt.weights = {
            self.stored_key(key): x.numpy() if torch.is_tensor(x) else x
            for key, x in weights.items()
        }
        self.network = self.restored_network()

    def restore(self, shared: State) -> None:
        super().restore(shared)
        self.network = self.restored_network()

    @contextmanager
    def seeded(self, *purpose: object) -> Iterator[None]:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(int(self.random(*purpose).integers(2**62)))
            yield

    def schedule(self, crops: Crops) -> Schedule:
        """Without `epochs`, a small corpus gets many and a large one few."""
        frontend, most = self.run_context.frontend, crops.longest or math.inf
        frames = sum(min(len(version[0].frames), most) for version in crops.versions)
        affordable = round(_SECONDS_TO_HEAR * frontend.rate / frontend.hop / frames)
        return Schedule(
            self.optimizer,
            self.learning_rate,
            self.weight_decay,
            self.batch_size,
            self.epochs or min(max(affordable, _FEWEST_EPOCHS), _MOST_EPOCHS),
            self.error_goal,
        )

    def validation(
        self, crops: Crops, held_out: Sequence[Clip], targets: Mapping[Clip, Target]
    ) -> Validation | None:
        """On the clips that have `targets` among the trained classes, or else by embedding."""
        goal, random = self.run_context.goal, self.random("validation")
        shuffled = [held_out[index] for index in random.permutation(len(held_out))]
        plain = replace(crops, speeds=(1.0,), masks=(), sorted_batch_size=0)
        if targets and not goal.open_set:
            known = [clip for clip in shuffled if clip in targets][:_MOST_VALIDATED]
            items = [[Item(x.rows, targets[x])] for x in sorted(known, key=lambda x: x.length)]
            return Validation(replace(plain, versions=items), "head", has_trained_classes=True)
        classes = list(grouped(shuffled, goal.label).values())
        each = max(_MOST_COMPARED // max(len(classes), 1), 4)
        items = [[Item(x.rows, n)] for n, own in enumerate(classes) for x in own[:each]]
        if len(classes) < 2 or max(map(len, classes)) < 2:
            return None
        comparison: Any = "equal_errors" if goal.open_set else "nearest"
        return Validation(replace(plain, versions=items[:_MOST_COMPARED]), comparison)

    def takes_masks(self) -> bool:
        return self.logged_metrics() != ()

    def logged_metrics(self) -> tuple[str, ...] | None:
        return tuple(f"network/{name}" for name in NetTraining.metrics)

    def configure_optimizers(self) -> Any:
        if isinstance(self.stage, NetTraining):
            self.stage.clips_gradients = bool(self.trainer.gradient_clip_val)
        return super().configure_optimizers()

    def on_fit_start(self) -> None:
        # torch prunes only weights that are in its usual order.
        if any(isinstance(each, ModelPruning) for each in self.trainer.callbacks):  # type: ignore[attr-defined]
            for weights in self.parameters():
                weights.data = weights.data.contiguous()

    def forward(self, frames: torch.Tensor, lengths: torch.Tensor) -> Output:
        return self.network(frames, lengths)

    def validation_step(self, batch: Batch, index: int) -> None:
        if self.stage.validation:
            self.stage.validation.step(self.network, batch)

    def on_validation_epoch_end(self) -> None:
        if self.stage.validation:
            self.stage.validation.log(self, self.stage.name)

    def outputs(self, clips: Sequence[Clip]) -> list[Output]:
        """Each clip's, as a batch of one. No clip is padded, so none depends on the others."""
        device, found = self.run_context.device, {}
        network, lengths = copied_to(self.network, device), [clip.length for clip in clips]
        with torch.inference_mode(), progress("Scoring", len(clips)) as advance:
            for batch in of_equal_lengths(
                lengths, lambda length: _FRAMES_PER_BATCH // (length or 1)
            ):
                frames = torch.stack([self.input_of(clips[index]) for index in batch]).to(device)
                output = network(frames, torch.full([len(frames)], frames.shape[1]).to(device))
                parts = [part.cpu() for part in output]
                for row, index in enumerate(batch):
                    found[index] = Output(*(part[row : row + 1] for part in parts))
                advance(len(batch))
        return [found[index] for index in range(len(clips))]

    def raw_embeddings(self, clips: Sequence[Clip], speeds: Sequence[float]) -> np.ndarray:
        """[clips, size], as the net gives them."""
        return torch.cat([each.embeddings for each in self.outputs(clips)]).numpy()

    def embed(self, clips: Sequence[Clip]) -> np.ndarray:
        """[clips, size], each from the whole of its clip."""
        return self.learnt.mapped(self.raw_embeddings(clips, [1.0] * len(clips)))

    def torch_embed(self, clip: TorchClip) -> torch.Tensor:
        return self.learnt.torch_mapped(self.torch_embedding(clip))[0]

    def learn_backend(self, clips: Sequence[Clip], speeds: Sequence[float] = (1.0,)) -> None:
        """Fit the whitening and the spreading to training voices, and keep them as the cohort."""
        goal = self.run_context.goal
        spreading, keeps_cohort = self.spreading * goal.open_set, self.asnorm_share * goal.open_set
        if self.whitening or spreading or keeps_cohort:
            drawn = sample_voices(clips, goal, speeds, self.random("whitening"))
            sample, played_at, voices = zip(*drawn, strict=True)
            embeddings = self.raw_embeddings(sample, played_at)
            fit_backend(
                self.learnt, embeddings, voices, self.whitening, spreading, keeps_cohort > 0
            )

    @property
    def scoring(self) -> ByEmbedding:
        return ByEmbedding(self)

    def enrol(self, classes: Classes) -> Iterator[Stage]:
        self.enrolled.update(self.scoring.states(classes))
        yield from ()

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        return self.scoring.score(clips)

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        return self.scoring.torch_score(clip)

    def transcribe(self, clips: Sequence[Clip]) -> list[str]:
        return self.scoring.transcribe(clips)

    def confidences(self, clips: Sequence[Clip]) -> np.ndarray:
        return self.scoring.confidences(clips)

    def torch_decoder(self, clip: TorchClip, keep: Keep) -> Decoder:
        return self.scoring.torch_decoder(clip, keep)

    def torch_embedder(self, clip: TorchClip, keep: Keep) -> Embedder | None:
        return self.scoring.torch_embedder(clip, keep)

    def torch_output(self, clip: TorchClip) -> Output:
        """As `outputs` gives it."""
        raise NotImplementedError

    def torch_embedding(self, clip: TorchClip) -> torch.Tensor:
        """[1, size], as `raw_embeddings` gives it."""
        return self.torch_output(clip).embeddings


def at_distances(clips: Sequence[Clip], hears_far: bool) -> list[Clip]:
    return [clip for clip in clips if hears_far or clip.example.condition != "far"]


def usual_features(clips: Sequence[Clip]) -> int:
    """The frames' size; for waveforms, the commonest number of channels."""
    return Counter(clip.rows.shape[1] for clip in clips).most_common(1)[0][0]


def require_two_classes(classes: Sequence[str]) -> None:
    if len(classes) < 2:
        raise UserError("A network learns by telling classes apart, so it needs two to train on.")
