"""`model=pretrained`: a frozen encoder, under a light head that learns from the user's data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt
from torch import nn

from sorilab.data import Clip, Goal
from sorilab.data.clips import grouped, make_clips
from sorilab.data.word_streams import WordStreams, single_words, word_limits
from sorilab.frontends import Frontend, Wav2Vec2, Whisper
from sorilab.frontends.encoders.campplus import CamPlusPlus, CamPlusPlusNet
from sorilab.frontends.encoders.hidden_layers import HiddenLayers
from sorilab.frontends.encoders.onnx_files import InputKind, OnnxEncoder, SpeechEmbedding
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.embeddings import Share
from sorilab.models.model import Keep, refuse_frontend_settings
from sorilab.models.network.crops import Crops, Item
from sorilab.models.network.layer_mix import LayerMix, TopLayers
from sorilab.models.network.model import Network
from sorilab.models.network.neural_model import ByEmbedding, NeuralState
from sorilab.models.network.training import Schedule
from sorilab.models.outlines import Outlines, outline, spoken_frames, tensors, torch_spoken_frames
from sorilab.models.regression import ByRegression
from sorilab.models.scaling import (
    VOICE_RANGE_DB,
    Scale,
    scaled,
    standard_scale,
    statistics,
    torch_scaled,
    torch_statistics,
)
from sorilab.models.stage import Stage
from sorilab.runtime.decoding.decoders import ClassDecoder, Decoder, best_leads
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import thinned
from sorilab.runtime.rejection import MADE_UP, is_none
from sorilab.runtime.state import State, from_state, record

_TRANSFORMERS: dict[str, type[HiddenLayers]] = {"whisper": Whisper, "wav2vec2": Wav2Vec2}
_HEAD_HOP_MS, _MOST_SCALED, _SPOTTING_DEPTH = 40, 1200, 5 / 6
_LABEL_RANGE_DB = 40
# Made-up words: for each training word, and at most. Twice as many real ones are in streams,
# or the net would take noise itself for a sign of another word.
_LESSONS_OF_A_WORD, _MOST_LESSONS = 1.5, 900
_LIKENESS_WEIGHT, _SOFTNESS = 15, 4


class Projection(nn.Module):
    """The light net: one hidden layer over `kernel` of the encoder's steps."""

    def __init__(
        self,
        features: int,
        width: PositiveInt = 128,
        kernel: PositiveInt = 1,
        dropout: Annotated[float, Field(ge=0, lt=1)] = 0.2,
    ) -> None:
        super().__init__()
        convolution = nn.Conv1d(features, width, kernel, padding="same")
        self.layers = nn.Sequential(nn.Dropout(dropout), convolution, nn.ReLU())

    def forward(self, frames: torch.Tensor, lengths: torch.Tensor) -> torch.Tensor:
        return self.layers(frames.mT).mT


@record
class FrozenState(NeuralState):
    scale: Scale | None = None
    """Of the statistics of a transformer's layers."""


@dataclass(eq=False, kw_only=True, repr=False)
class Pretrained(Network):
    """`model=pretrained`: a small head on a pretrained encoder.

    Words are learnt by `net` on the encoder's steps. Speakers need no net: their embeddings are
    centred, whitened and compared by cosine. Labels are learnt by ridge regression, on the means
    and deviations of all its layers. `fine_tune` trains the encoder itself instead.
    With `other_words`, single words are also learnt from noisy streams, beside made-up words.
    The command line puts the encoder that it chooses in the place of `auto`. Here that is CAM++ for
    speakers, and speech_embedding for words.
    """

    encoder: str = "auto"
    encoder_input: InputKind | None = None
    checkpoint: str | None = None
    layers: list[NonNegativeInt] | None = None
    int8: bool = False
    context: NonNegativeInt = 2
    batch_seconds: PositiveFloat = 24
    fine_tune: bool = False
    fine_tune_layers: PositiveInt = 2
    fine_tune_epochs: PositiveInt = 3
    fine_tune_rate: PositiveFloat = 3e-5
    net: dict[str, Any] = field(default_factory=lambda: {"_target_": "sorilab.models.Projection"})
    batch_size: Annotated[int, Field(ge=2)] = 64
    batch_by_length: bool | Literal["auto"] = False
    epochs: PositiveInt | None = 30
    other_words: bool = True
    ridge: PositiveFloat = 0.03
    whitening: Share = 0.2
    spreading: Share = 0
    asnorm_share: Share = 0.2

    def make_frontend(self, node: Mapping[str, Any], goal: Goal) -> Frontend:
        refuse_frontend_settings(node, "model.encoder takes its place")
        if self.torch_frontend:
            raise UserError("An encoder takes no model.torch_frontend; see model.fine_tune.")
        self.regresses = bool(goal.column) and not (self.fine_tune or self.has_own_parts)
        self.trains = self.fine_tune or not (goal.enrols or self.regresses)
        if self.has_own_parts and not self.trains:
            raise UserError("For speakers, model.pooling and model.loss need model.fine_tune=true.")
        name = self.encoder
        if name == "auto":
            name = "campplus" if goal.enrols else "speech_embedding"
        is_file = name.lower().endswith(".onnx")
        if not is_file and name not in ("campplus", "speech_embedding", *_TRANSFORMERS):
            raise UserError(
                f"model.encoder={name} should be auto, campplus, whisper, wav2vec2, "
                "speech_embedding or a .onnx file."
            )
        if is_file != (self.encoder_input is not None):
            raise UserError(
                "An ONNX file, and no other encoder, needs model.encoder_input: samples, fbank "
                "(3D-Speaker's models) or fbank_hamming (WeSpeaker's)."
            )
        if self.int8 and name != "whisper":
            raise UserError(f"model.int8 is for model.encoder=whisper, and this is {name}.")
        if name in _TRANSFORMERS:
            return self._hidden_layers(_TRANSFORMERS[name], goal)
        if self.checkpoint or self.layers:
            raise UserError("model.checkpoint and model.layers are for whisper and wav2vec2.")
        if name == "campplus":
            return CamPlusPlus(banks_only=self.fine_tune)
        if self.fine_tune:
            raise UserError(
                "Only a torch encoder can be fine-tuned: campplus, whisper or wav2vec2."
            )
        if self.encoder_input is None:
            return SpeechEmbedding()
        return OnnxEncoder(path=name, kind=self.encoder_input, trim=goal.enrols)

    def _hidden_layers(self, kind: type[HiddenLayers], goal: Goal) -> HiddenLayers:
        named: dict[str, Any] = {"checkpoint": self.checkpoint} if self.checkpoint else {}
        named |= {"int8": True} if self.int8 else {}
        if not self.fine_tune:
            named |= {"hop_ms": _HEAD_HOP_MS} if self.trains else {"trim": goal.enrols}
            layers = self.layers
            if self.regresses and not layers:
                layers = [*range(1, kind(**named).depth + 1)]
            if goal.spots and not layers:
                # Its windows are many, and three layers of each would take twice as long to learn.
                layers = [round(kind(**named).depth * _SPOTTING_DEPTH)]
            frontend = kind(**named, layers=layers)
            frontend.fill_defaults(goal.enrols, None)
            return frontend
        depth = kind(**named).depth
        top, *others = self.layers or [depth]
        if others or not self.fine_tune_layers <= top <= depth:
            raise UserError(
                f"Fine-tuning takes the top model.fine_tune_layers of {depth}. To cut the encoder "
                "short, name its last layer alone, as model.layers=[3]."
            )
        return kind(**named, layers=[top - self.fine_tune_layers], trim=goal.enrols)

    @property
    def _tunes_all(self) -> bool:
        return self.fine_tune and self.encoder not in _TRANSFORMERS

    def can_steer(self, what: str) -> bool:
        return self.trains and super().can_steer(what)

    def logged_metrics(self) -> tuple[str, ...] | None:
        return super().logged_metrics() if self.trains else ()

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        if self.trains:
            lessons = self._from_streams(clips)
            yield from super().learn([*clips, *lessons], held_out)
            if MADE_UP in self.learnt.classes and self.learnt.scale:
                words = [x for x in (*clips, *lessons) if not is_none(x.example.text)]
                by_word = grouped(words, self.run_context.goal.label)
                self.learnt.outlines = Outlines.of(by_word, self.learnt.scale)
        else:
            self.learnt, self.learnt.weights = FrozenState(), {}  # type: ignore[assignment]
            if self.regresses or isinstance(self.run_context.frontend, HiddenLayers):
                pooled = [statistics(x, self._range_db) for x in thinned(clips, _MOST_SCALED)]
                self.learnt.scale = standard_scale([np.array(pooled)])
            if not self.regresses:
                self.learn_backend(clips)

    def _from_streams(self, clips: Sequence[Clip]) -> list[Clip]:
        context, words = self.run_context, single_words([clip.example for clip in clips])
        is_wanted = self.other_words and context.goal.transcribes and self.head != "ctc"
        if not (is_wanted and any(not is_none(word.text) for word in words)):
            return []
        limits = word_limits(words, context.channel)
        streams = WordStreams(words, limits, context.channel, self.random("streams"))
        count = min(round(_LESSONS_OF_A_WORD * len(words)), _MOST_LESSONS)
        lessons = streams.lessons(2 * count, count)
        return make_clips(lessons, context.frontend, context.channel)

    @property
    def knows_other_words(self) -> bool:
        return self.trains and MADE_UP in self.learnt.classes

    def confidences(self, clips: Sequence[Clip]) -> np.ndarray:
        if not self.knows_other_words:
            return super().confidences(clips)
        scores = self.score(clips)
        found = [
            self._sureness(torch.tensor(x), *tensors(y)).item()
            for x, y in zip(scores, clips, strict=True)
        ]
        return np.copysign(found, best_leads([*self.enrolled], scores, self.allowed_answers))

    def torch_decoder(self, clip: TorchClip, keep: Keep) -> Decoder:
        if not self.knows_other_words:
            return super().torch_decoder(clip, keep)
        lead = self._sureness(scores := self.torch_score(clip), clip.frames, clip.level)
        return ClassDecoder([*self.enrolled], keep(scores), keep(lead))

    def torch_confidence(self, clip: TorchClip) -> torch.Tensor:
        return self._sureness(self.torch_score(clip), clip.frames, clip.level)

    def _sureness(self, scores: torch.Tensor, frames: torch.Tensor, level: torch.Tensor) -> Any:
        """[1], above 0: the best word's log odds against all else, and its outline's likeness."""
        best = scores.max().clamp(max=-1e-5)
        sureness = best - (1 - best.exp()).log()
        if self.learnt.outlines and self.learnt.scale:
            heard = outline(frames, level, self.learnt.scale)
            likeness = self.learnt.outlines.likeness(heard, [*self.enrolled])
            sureness = sureness + _LIKENESS_WEIGHT * likeness[scores.argmax()]
        return torch.nn.functional.softplus(sureness / _SOFTNESS)[None]

    @property
    def scoring(self) -> ByEmbedding:
        return ByRegression(self, self.ridge) if self.regresses else super().scoring

    @property
    def decodes_sentences(self) -> bool:
        return self.trains and super().decodes_sentences

    @property
    def _range_db(self) -> float:
        """A sound's quiet parts tell its kind, and a speaker's pauses only tell the room."""
        return _LABEL_RANGE_DB if self.regresses else VOICE_RANGE_DB

    def restore(self, shared: State) -> None:
        if self.trains:
            super().restore(shared)
        else:
            self.shared, self.learnt = shared, from_state(FrozenState, shared)  # type: ignore[assignment]

    def raw_embeddings(self, clips: Sequence[Clip], speeds: Sequence[float]) -> np.ndarray:
        if self.trains:
            return super().raw_embeddings(clips, speeds)
        if scale := self.learnt.scale:
            return scaled(np.array([statistics(clip, self._range_db) for clip in clips]), scale)
        return np.array([clip.frames.mean(axis=0) for clip in clips])

    def torch_embedding(self, clip: TorchClip) -> torch.Tensor:
        if self.trains:
            return super().torch_embedding(clip)
        if scale := self.learnt.scale:
            return torch_scaled(torch_statistics(clip, self._range_db), scale)
        return clip.frames.mean(0, keepdim=True)

    def word_frames(self, clip: Clip) -> np.ndarray:
        """The speech alone; and of a transformer the last layer, which has least of the voice."""
        return self._last_layer(spoken_frames(clip))

    def torch_word_frames(self, clip: TorchClip) -> torch.Tensor:
        return self._last_layer(torch_spoken_frames(clip))

    def _last_layer(self, frames: Any) -> Any:
        frontend = self.run_context.frontend
        layers = len(frontend.taken) if isinstance(frontend, HiddenLayers) else 1
        # An encoder is cut short for a small file, and examples of words would be a seventh of it.
        step = 2 if self.fine_tune and self.layers else 1
        return frames[::step, -(int(frames.shape[1]) // layers) :]

    def schedule(self, crops: Crops) -> Schedule:
        usual, frontend = super().schedule(crops), self.run_context.frontend
        if isinstance(frontend, HiddenLayers):
            seconds = np.mean([len(x[0].frames) for x in crops.versions]) * frontend.hop_ms / 1000
            most = max(round(self.batch_seconds / seconds), 2)
            usual = replace(usual, batch_size=min(usual.batch_size, most))
        if self.fine_tune:
            return replace(usual, epochs=self.fine_tune_epochs, net_rate=self.fine_tune_rate)
        return usual

    def new_net(self) -> nn.Module:
        if not isinstance(frontend := self.run_context.frontend, HiddenLayers):
            return CamPlusPlusNet() if self.fine_tune else super().new_net()
        count = self.fine_tune_layers if self.fine_tune else len(frontend.taken)
        width = self.learnt.features // len(frontend.taken)
        mix = LayerMix(count, self.net_for(width), width, self.context)
        return TopLayers(frontend.next_layers(count), width, mix) if self.fine_tune else mix

    @property
    def scales_inputs(self) -> bool:
        return not self.fine_tune

    @property
    def embedding_size(self) -> int | None:
        """A new layer over the encoder's embedding would know only the few training speakers."""
        return None if self._tunes_all else self.embedding

    def crops(self, versions: Sequence[Sequence[Item]]) -> Crops:
        crops = super().crops(versions)
        if not self._tunes_all:
            return crops
        # The encoder takes no lengths, so clips are repeated instead of padded.
        usual = int(np.quantile([len(version[0].frames) for version in versions], 0.9))
        return replace(crops, longest=min(crops.longest or usual, usual), fills=True)
