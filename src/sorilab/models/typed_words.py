"""`model=typed_words`: Whisper's decoder scores each word's text, so no recording is needed."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from sorilab.corpora.synthetic import spoken
from sorilab.data import Clip, Example, Goal
from sorilab.data.clips import make_clips
from sorilab.downloads.hub import WHISPER, tokenizer_file
from sorilab.frontends import Frontend
from sorilab.frontends.encoders.whisper_decoder import TextTree, WhisperForDecoder
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.model import Classes, Keep, Model, refuse_frontend_settings
from sorilab.models.outlines import spoken_frames, torch_spoken_frames
from sorilab.models.stage import Stage
from sorilab.runtime.decoding.decoders import ClassDecoder, Decoder, best_leads
from sorilab.runtime.errors import UserError, refuse_if_any
from sorilab.runtime.rejection import REJECTED, is_none
from sorilab.runtime.terminal import progress
from sorilab.runtime.threads import of_equal_lengths
from sorilab.sound.torch_frames import constant

LANGUAGES = """
    af am ar as az ba be bg bn bs ca cs cy da de el en es et eu fa fi fo fr gu haw he hi hr ht hu hy
    id is it ja ka kk kn ko la lb lt lv mi mk ml mr ms mt my ne nl nn no pa pl pt ro ru sd si sk sl
    sq sr sv sw ta te th tk tr tt uk ur uz vi zh
""".split()
"""Whisper's codes for those that eSpeak NG speaks too."""
_UNSPOKEN = "bo br gl ha jw km ln lo mg mn oc ps sa sn so su tg tl yi yo yue".split()
VOICES = {"en": "en-us", "zh": "cmn", "no": "nb", "nn": "nb"}
"""Where eSpeak NG has another code."""
_WITHOUT_SPACES = ("zh", "ja", "th", "my")
_ENDINGS, _END_OF_TEXT = (".", "!", "?", ",", "...", "。"), "<|endoftext|>"
# Each node has a score for each of 52,000 tokens.
_NODES_PER_BATCH = 512
_MOST_WORDS, _MOST_TOKENS, _LONE_WORD_BIAS = 100, 40, 10
# How much of a word's usual score is taken off, and how much its lead adds to its confidence.
_BIAS_SHARE, _LEAD_SHARE = 0.8, 0.4
# A word is as likely as not at this confidence, plus this share of its synthetic clips'.
_EVEN_ODDS, _EVEN_SHARE, _LEAST_OWN = 1.5, 0.38, 4.0


@dataclass(eq=False, kw_only=True, repr=False)
class TypedWords(Model):
    """`model=typed_words`: words from their text alone, which learns nothing from a corpus.

    Whisper favours common words. So from each word's log probability is taken its mean over
    eSpeak NG's clips of all the words. `spellings` says how to write classes such as `3`.
    """

    language: str = "en"
    spellings: dict[str, str] | None = None
    checkpoint: str = WHISPER
    int8: bool = False

    def make_frontend(self, node: Mapping[str, Any], goal: Goal) -> Frontend:
        refuse_frontend_settings(node, "it hears through model.checkpoint")
        if not goal.transcribes or goal.spots:
            raise UserError("model=typed_words is for task=recognition.")
        if self.language not in LANGUAGES:
            cause = "eSpeak NG cannot speak" if self.language in _UNSPOKEN else "Whisper has no"
            raise UserError(
                f"{cause} language '{self.language}'. Typed words take {', '.join(LANGUAGES)}. For "
                "another, record the words and train model=pretrained."
            )
        self._whisper = WhisperForDecoder(checkpoint=self.checkpoint, int8=self.int8)
        return self._whisper

    def logged_metrics(self) -> tuple[str, ...]:
        return ()

    @property
    def knows_other_words(self) -> bool:
        return True

    def enrol(self, classes: Classes) -> Iterator[Stage]:
        """Each word's bias depends on the others, so they are all learnt again."""
        names = [name for name in {**self.enrolled, **classes} if not is_none(name)]
        refuse_if_any(
            sorted({*(self.spellings or ())} - {*names}), "model.spellings has no such words"
        )
        self.enrolled |= self._written(names)
        clips = self.synthetic_clips()
        found = self._log_probabilities(clips).numpy()
        # A lone word has only its own clips, on which it scores as it would not on others.
        bias = found.mean(axis=0) - _LONE_WORD_BIAS * (len(names) == 1)
        own = np.arange(len(names)).repeat(len(clips) // len(names))
        scores = found - _BIAS_SHARE * bias
        rivals = np.where(own[:, None] == np.arange(len(names)), -np.inf, scores).max(axis=1)
        rows = np.arange(len(own)), own
        leads = np.clip(scores[rows] - rivals, 0, None) if names[1:] else 0
        typical = ((found - bias)[rows] + _LEAD_SHARE * leads).reshape(len(names), -1).mean(axis=1)
        # Two voices say little about one word.
        even = _EVEN_ODDS + _EVEN_SHARE * np.maximum((typical + np.median(typical)) / 2, _LEAST_OWN)
        for name, *values in zip(names, bias.tolist(), even.tolist(), strict=True):
            self.enrolled[name] |= dict(zip(("bias", "even"), values, strict=True))
        yield from ()

    def synthetic_clips(self) -> list[Clip]:
        """Of each word in turn."""
        texts = [state["spelling"] for state in self.enrolled.values()]
        said = spoken(texts, VOICES.get(self.language, self.language))
        examples = [Example.of(replace(utterance, is_class=True)) for utterance in said]
        return make_clips(examples, self._whisper, "mean")

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        return self._scores(self._log_probabilities(clips)).numpy()

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        return self._scores(self._of_frames(clip.frames))

    def confidences(self, clips: Sequence[Clip]) -> np.ndarray:
        """The log odds that the best word was said, and nothing else that Whisper might say."""
        scores = self.score(clips)
        found = np.array([self._log_odds(torch.from_numpy(own)).item() for own in scores])
        is_barred = best_leads([*self.enrolled], scores, self.allowed_answers) < 0
        return np.where(is_barred & bool(self.allowed_answers), -np.abs(found), found)

    def torch_confidence(self, clip: TorchClip) -> torch.Tensor:
        return self._log_odds(self.torch_score(clip))

    def torch_decoder(self, clip: TorchClip, keep: Keep) -> Decoder:
        scores = self.torch_score(clip)
        return ClassDecoder([*self.enrolled], keep(scores), keep(self._log_odds(scores)))

    def word_frames(self, clip: Clip) -> np.ndarray:
        return spoken_frames(clip)

    def torch_word_frames(self, clip: TorchClip) -> torch.Tensor:
        return torch_spoken_frames(clip)

    def _written(self, names: Sequence[str]) -> dict[str, dict[str, Any]]:
        from tokenizers import Tokenizer

        if not 0 < len(names) <= _MOST_WORDS:
            raise UserError(f"Typed words can be from 1 to {_MOST_WORDS}, and not {len(names)}.")
        tokenizer = Tokenizer.from_file(str(tokenizer_file(self._whisper.folder)))
        asked = "startoftranscript", self.language, "transcribe", "notimestamps"
        prompt = [tokenizer.token_to_id(f"<|{each}|>") for each in asked]
        if None in prompt or self.checkpoint.endswith(".en"):
            raise UserError(f"{self.checkpoint} is no multilingual Whisper with '{self.language}'.")

        def tokens(text: str) -> list[int]:
            return tokenizer.encode(text, add_special_tokens=False).ids

        endings = [x[0] for x in map(tokens, _ENDINGS) if len(x) == 1] + tokens(_END_OF_TEXT)
        states, space = {}, " " * (self.language not in _WITHOUT_SPACES)
        for name in names:
            text = (self.spellings or {}).get(name, name)
            # Whisper may open with a capital or not, and in some scripts with a space or not.
            forms = [
                tokens(" " + text[:1].upper() + text[1:]),
                tokens(space + text[:1].lower() + text[1:]),
            ]
            if not any(map(str.isalnum, text)) or max(*forms[0], *forms[1]) >= endings[-1]:
                raise UserError(f"'{text}' cannot be said; write it out in letters.")
            if max(map(len, forms)) > _MOST_TOKENS:
                raise UserError(f"'{text}' is too long for a typed word or phrase.")
            states[name] = {"spelling": text, "prompt": prompt, "forms": forms, "endings": endings}
        return states

    def _log_probabilities(self, clips: Sequence[Clip]) -> torch.Tensor:
        texts, found = self._texts(), dict[int, torch.Tensor]()
        most = _NODES_PER_BATCH // texts.nodes
        with torch.inference_mode(), progress("Scoring typed words", len(clips)) as advance:
            decoder = self._whisper.decoder_on(self.run_context.device)
            for batch in of_equal_lengths([clip.length for clip in clips], lambda _: most):
                frames = np.array([clips[index].frames[:] for index in batch], np.float32)
                found |= zip(
                    batch, _decoded(texts, decoder, frames.tobytes(), len(batch)), strict=True
                )
                advance(len(batch))
            return torch.stack([self._by_word(found[index]) for index in range(len(clips))])

    def _of_frames(self, frames: torch.Tensor) -> torch.Tensor:
        return self._by_word(self._texts().log_probabilities(self._whisper.decoder, frames[None]))

    def _by_word(self, of_forms: torch.Tensor) -> torch.Tensor:
        twice = [x["forms"][0] == x["forms"][1] for x in self.enrolled.values()]
        doubled = constant(np.log(2) * np.array(twice, "f")).float()
        return of_forms.reshape(-1, 2).logsumexp(1) - doubled

    def _texts(self) -> TextTree:
        first = next(iter(self.enrolled.values()))
        forms = tuple(tuple(form) for state in self.enrolled.values() for form in state["forms"])
        return _tree(tuple(first["prompt"]), forms, tuple(first["endings"]))

    def _scores(self, log_probabilities: torch.Tensor) -> torch.Tensor:
        return log_probabilities - _BIAS_SHARE * self._each("bias")

    def _log_odds(self, scores: torch.Tensor) -> torch.Tensor:
        is_best = torch.arange(len(self.enrolled)) == scores.argmax()
        own = scores - (1 - _BIAS_SHARE) * self._each("bias") - self._each("even")
        lead = scores.max() - scores.masked_fill(is_best, REJECTED).max()
        share = _LEAD_SHARE if len(self.enrolled) > 1 else 0.0
        return ((own * is_best).sum() + share * lead)[None]

    def _each(self, key: str) -> torch.Tensor:
        return constant(np.array([state[key] for state in self.enrolled.values()], np.float32))


@functools.lru_cache(maxsize=8)
def _tree(*parts: Any) -> TextTree:
    with torch.inference_mode(False):
        return TextTree(*parts)


@functools.lru_cache(maxsize=4)
def _decoded(texts: TextTree, decoder: Any, frames: bytes, clips: int) -> torch.Tensor:
    """Remembered, as one answer asks for its words and then for its confidence."""
    heard = torch.frombuffer(bytearray(frames), dtype=torch.float32)
    heard = heard.reshape(clips, -1, decoder.config.d_model).to(decoder.device)
    return texts.log_probabilities(decoder, heard).cpu()
