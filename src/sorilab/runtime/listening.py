"""Listening to a stream: for single words, by its sentences, or for a spotter by its windows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from sorilab.runtime.audio.channels import Channel, to_mono
from sorilab.runtime.audio.examples import Example
from sorilab.runtime.audio.limits import MOST_CHANNELS, check_limits
from sorilab.runtime.audio.nearest_voice import WordFinder, WordLimits, WordSpan
from sorilab.runtime.audio.reading import as_floats, refuse_absurd
from sorilab.runtime.audio.resampling import resample
from sorilab.runtime.audio.speech import HOP_SECONDS, LIKELY_ODDS, SURE_ODDS, speech_odds
from sorilab.runtime.errors import UserError
from sorilab.runtime.probability import Odds
from sorilab.runtime.protocol import Deployment
from sorilab.runtime.recordings import as_recording, too_short
from sorilab.runtime.rejection import NO_VOICE, NOTHING_TO_REJECT_BY, Answer
from sorilab.runtime.spotter import FLOOR, Spotter

_MOST_STEPS_AT_ONCE = 64
# In the detector's frames: those judged at each step, and what it hears before and after them.
_STEP, _BEFORE, _AFTER = 20, 50, 12
_WORD_STEP, _BEFORE_A_WORD, _AFTER_A_WORD = 8, 44, 6
WORD_LAG_SECONDS = (_WORD_STEP / 2 + _AFTER_A_WORD) * HOP_SECONDS
"""On average, from a frame until the listener has judged it."""
PAUSE_AFTER_A_SENTENCE, _MARGIN_SECONDS, LONGEST_SENTENCE = 0.6, 0.2, 15.0

Judge = Callable[[Example], tuple[str, float] | None]
"""An utterance's words or speaker, and the confidence; None to reject it."""
NEEDS_A_THRESHOLD = f"{NOTHING_TO_REJECT_BY} Or give a threshold."
# A batch rounds its scores otherwise than one window alone, but by far less than this.
_ROUNDING, _RELATIVE_ROUNDING = 0.05, 1e-3
_PLACES_IN_A_HOP = 5
# A phrase passes the threshold when about this share of it is still to come.
_UNHEARD = 0.15


@dataclass(frozen=True)
class Find:
    """Words, or a speaker's name, with their times in seconds from the stream's start.

    `confidence` is on the model's own scale. `probability` is how often such a find is right, from
    0 to 1; it is None for speakers, and for a run that had no validation data.
    """

    start: float
    end: float
    word: str
    confidence: float
    probability: float | None = None


class Listener:
    """What `run.stream()` returns. It keeps only the last few seconds, and serves one stream."""

    def __init__(self, rate: int, step: float, odds: Odds | None = None) -> None:
        check_limits("The stream", 1, 1, rate)
        self.rate, self.step, self._calibration = rate, step, odds
        self._flushed = 0
        """The samples before the last flush. All other times count from there."""
        self.restart()

    def restart(self) -> None:
        """Forget all that was heard."""
        self._blocks: list[np.ndarray] = []
        self._first = self._heard = self._steps = 0
        self._is_finished = False

    def feed(self, samples: ArrayLike) -> list[Find]:
        """Hear the next block.

        Args:
            samples: [time] or [time, channels]. They are floats between -1 and 1, or integers at
                their type's full scale.

        Returns:
            The new finds.

        Example:
            ```python
            samples, rate = soundfile.read("recordings/s00/3_1.wav")
            stream = sorilab.load("words").stream(rate)
            for start in range(0, len(samples), 1024):
                print(*stream.feed(samples[start : start + 1024]))
            ```
        """
        if self._is_finished:
            raise UserError("This stream has finished; make another with run.stream(rate).")
        block = as_floats(samples := np.asarray(samples), "A block")
        if samples.dtype == np.int64:
            raise UserError("A block would be almost silent as int64; give it its own type.")
        block = np.array(block[None] if block.ndim == 1 else block.T, np.float32)
        if not block.size:
            return []
        if len(block) > MOST_CHANNELS or (self._blocks and len(block) != len(self._blocks[0])):
            raise UserError("Blocks are [time] or [time, channels], all with the same channels.")
        refuse_absurd(block, "A block")
        self._blocks.append(block)
        self._heard += block.shape[1]
        steps = int(self._elapsed / self.step) + 1
        return self._advance(steps - (self._sample_at(steps * self.step) > self._heard))

    def flush(self) -> list[Find]:
        """Answer now, as if a pause had come. It is for sources that send only speech.

        The stream goes on, and its times do not count that pause.

        Returns:
            The finds that were still waiting for one.

        Example:
            ```python
            samples, rate = soundfile.read("recordings/s00/3_1.wav")
            stream = sorilab.load("words").stream(rate)
            print(stream.feed(samples) + stream.flush())
            ```
        """
        if self._is_finished:
            return []
        finds = self.finish()
        self._flushed += self._heard
        self.restart()
        return finds

    def finish(self) -> list[Find]:
        """End the stream.

        Returns:
            The finds of its last moments.

        Example:
            ```python
            samples, rate = soundfile.read("recordings/s00/3_1.wav")
            stream = sorilab.load("words").stream(rate)
            print(stream.feed(samples) + stream.finish())
            ```
        """
        if self._is_finished or not self._heard:
            self._is_finished = True
            return []
        self._is_finished = True
        return self._advance(int((self._elapsed + self.tail) / self.step) + 1)

    @property
    def seconds(self) -> float:
        """How much has been fed."""
        return (self._flushed + self._heard) / self.rate

    @property
    def _elapsed(self) -> float:
        return self._heard / self.rate

    @property
    def tail(self) -> float:
        """The silence after a stream's end that settles its last find."""
        raise NotImplementedError

    def hear(self, times: list[float]) -> list[Find]:
        """Take the steps that end at these times."""
        raise NotImplementedError

    def needed_from(self, now: float) -> float:
        """The earliest time that steps after `now` may ask for."""
        raise NotImplementedError

    def span(self, start: float, end: float) -> np.ndarray:
        """[channels, time], less its mean, and with zeros beyond the stream's ends."""
        stop, length = self._sample_at(end) - self._first, self._sample_at(end - start)
        own = self._blocks[0][:, max(stop - length, 0) : max(stop, 0)]
        span, before = np.zeros((len(own), length), np.float32), max(length - stop, 0)
        if own.size:
            span[:, before : before + own.shape[1]] = own - own.mean(axis=1, keepdims=True)
        return span

    def _advance(self, steps: int) -> list[Find]:
        if steps <= self._steps:
            return []
        self._blocks, finds = [np.concatenate(self._blocks, axis=1)], []
        while self._steps < steps:
            first, self._steps = self._steps, min(self._steps + _MOST_STEPS_AT_ONCE, steps)
            finds += self.hear([(each + 1) * self.step for each in range(first, self._steps)])
        keep = min(self._sample_at(self.needed_from(steps * self.step)) - 2, self._heard)
        if keep > self._first:
            self._blocks, self._first = [self._blocks[0][:, keep - self._first :].copy()], keep
        return [*map(self._completed, finds)]

    def _completed(self, find: Find) -> Find:
        start, end = (round(x + self._flushed / self.rate, 2) for x in (find.start, find.end))
        odds = self._calibration
        chance = odds.probability(find.confidence if find.word else -np.inf) if odds else None
        return replace(find, start=start, end=end, probability=chance)

    def _sample_at(self, seconds: float) -> int:
        return round(seconds * self.rate)


def finds_in(
    blocks: Iterable[tuple[np.ndarray, int]], start: Callable[[int], Listener]
) -> Iterator[Find]:
    """Of a whole stream, whose rate comes with its blocks."""
    listener = None
    for samples, rate in blocks:
        listener = listener or start(rate)
        yield from listener.feed(samples)
    yield from listener.finish() if listener else ()


@dataclass
class SpeechSpan:
    start: float
    end: float
    is_sure: bool = False
    pauses: list[tuple[float, float]] = field(default_factory=list)
    """The short ones within it."""


class WordListener(Listener):
    """Speech far longer than any known word is none of the words."""

    def __init__(self, model: Deployment, rate: int, judge: Judge, limits: WordLimits) -> None:
        self._channel: Channel = model.scorer.channel
        self._judge, self._limits = judge, limits
        super().__init__(rate, _WORD_STEP * HOP_SECONDS, model.odds)

    def restart(self) -> None:
        super().restart()
        self._finder, self._was_a_word = WordFinder(self._limits), False

    @property
    def tail(self) -> float:
        return self._limits.pause + self.step + _AFTER_A_WORD * HOP_SECONDS

    def needed_from(self, now: float) -> float:
        return now - _AFTER_A_WORD * HOP_SECONDS - max(self._finder.reach, _BEFORE * HOP_SECONDS)

    def hear(self, times: list[float]) -> list[Find]:
        finds: list[Find] = []
        for now in times:
            first = now - (_WORD_STEP + _AFTER_A_WORD) * HOP_SECONDS
            for number, (odds, level) in enumerate(self._frames(first, now)):
                time = round(first + number * HOP_SECONDS, 2)
                odds = odds if 0 <= time <= self._elapsed else -np.inf
                if span := self._finder.follow(time, odds, level):
                    found = self._judged(span) if self._was_a_word or not span.follows else []
                    finds, self._was_a_word = finds + found, bool(found)
        return finds

    def _judged(self, span: WordSpan) -> list[Find]:
        samples = self.span(span.first, min(span.last, self._elapsed))
        found = self._judge(as_recording(samples, self.rate)) if samples.any() else None
        return [Find(span.start, min(span.end, self._elapsed), *found)] if found else []

    def _frames(self, first: float, now: float) -> list[list[float]]:
        heard = self.span(first - _BEFORE_A_WORD * HOP_SECONDS, now)
        if not np.ptp(samples := to_mono(heard, self.rate, self._channel)):
            return [[-np.inf, 0]] * _WORD_STEP
        frames = np.column_stack(speech_odds(samples, self.rate))
        return frames[_BEFORE_A_WORD : _BEFORE_A_WORD + _WORD_STEP].tolist()


class UtteranceListener(Listener):
    """Of sentences, labels and speakers' turns. They are cut at 15 s."""

    def __init__(self, model: Deployment, rate: int, judge: Judge) -> None:
        super().__init__(rate, _STEP * HOP_SECONDS, model.odds)
        self._model, self._channel, self._judge = model, model.scorer.channel, judge

    def restart(self) -> None:
        super().restart()
        self._open: SpeechSpan | None = None
        self._earliest = 0.0

    @property
    def tail(self) -> float:
        return PAUSE_AFTER_A_SENTENCE + self.step + _AFTER * HOP_SECONDS

    def needed_from(self, now: float) -> float:
        context = now - (_BEFORE + _AFTER) * HOP_SECONDS
        return min(context, self._open.start - _MARGIN_SECONDS) if self._open else context

    def hear(self, times: list[float]) -> list[Find]:
        finds = []
        for time in times:
            first = time - (_STEP + _AFTER) * HOP_SECONDS
            for frame, odds in enumerate(self._odds(time)):
                finds += self._follow(round(first + frame * HOP_SECONDS, 2), odds)
        return finds

    def _odds(self, time: float) -> np.ndarray:
        heard = self.span(time - (_BEFORE + _STEP + _AFTER) * HOP_SECONDS, time)
        if not np.ptp(samples := to_mono(heard, self.rate, self._channel)):
            return np.full(_STEP, -np.inf)
        return speech_odds(samples, self.rate)[0][_BEFORE : _BEFORE + _STEP]

    def _follow(self, time: float, odds: float) -> list[Find]:
        spoken = self._open
        if odds > LIKELY_ODDS and time >= 0 and not (self._is_finished and time > self._elapsed):
            spoken = self._open = spoken or SpeechSpan(time, time)
            if time - spoken.end > 1.5 * HOP_SECONDS:
                spoken.pauses.append((spoken.end, time))
            spoken.end, spoken.is_sure = time, spoken.is_sure or odds > SURE_ODDS
        if spoken is None:
            return []
        is_full = time - spoken.start >= LONGEST_SENTENCE
        if time - spoken.end < PAUSE_AFTER_A_SENTENCE - 1e-6 and not is_full:
            return []
        self._open = None
        return self._judged(spoken, time) if spoken.is_sure else []

    def _judged(self, spoken: SpeechSpan, now: float) -> list[Find]:
        start, self._earliest = max(spoken.start - _MARGIN_SECONDS, self._earliest), spoken.end
        return self._finds(spoken, start, min(spoken.end + _MARGIN_SECONDS, now, self._elapsed))

    def _finds(self, spoken: SpeechSpan, start: float, end: float) -> list[Find]:
        """Of an utterance, which with its margins lasts from `start` to `end`."""
        samples = self.span(start, end)
        if not samples.any():
            return []
        (heard,) = self._model.surroundings.cut([as_recording(samples, self.rate)], self._channel)
        found = self._judge(heard)
        return [Find(spoken.start, spoken.end, *found)] if found else []


def judge_by(
    answer_to: Callable[[Sequence[Example]], Answer],
    model: Deployment,
    threshold: float | None,
    otherwise: str | None = None,
) -> Judge:
    """A `threshold` replaces the answer's own. What fails it is found under `otherwise`, if any."""

    def judge(heard: Example) -> tuple[str, float] | None:
        if too_short([heard], model)[0] or (answer := answer_to([heard])).reason == NO_VOICE:
            return None
        passes = answer.accepted if threshold is None else answer.confidence > threshold
        if threshold == -np.inf or (passes and answer.best):
            return answer.best, answer.confidence
        return (otherwise, answer.confidence) if otherwise else None

    return judge


class WindowListener(Listener):
    """A find's end is good to about a tenth of a second; its start assumes the usual length."""

    def __init__(self, model: Deployment, spotter: Spotter, rate: int, threshold: float) -> None:
        super().__init__(rate, spotter.hop, model.odds)
        self._scorer, self._spotter, self._threshold = model.scorer, spotter, threshold
        length = round(spotter.window * spotter.rate)
        self._floor = FLOOR * np.random.default_rng(0).standard_normal(length, np.float32)

    def restart(self) -> None:
        super().restart()
        self._last = ""

    @property
    def tail(self) -> float:
        return self.step

    def needed_from(self, now: float) -> float:
        return now - self._spotter.window

    def hear(self, times: list[float]) -> list[Find]:
        finds, near = [], self._threshold - _ROUNDING - _RELATIVE_ROUNDING * abs(self._threshold)
        for time, (phrase, lead) in zip(times, self._leads(times), strict=True):
            if lead > near and len(times) > 1:
                ((phrase, lead),) = self._leads([time])
            phrase = phrase if lead > self._threshold else ""
            if phrase and phrase != self._last:
                finds.append(self._placed(time, phrase, lead))
            self._last = phrase
        return finds

    def _placed(self, time: float, phrase: str, lead: float) -> Find:
        """By the moment within the last hop at which it first passed."""
        times = [time - self.step * x / _PLACES_IN_A_HOP for x in range(1, _PLACES_IN_A_HOP)]
        passing = [x == phrase and y > self._threshold for x, y in self._leads(times)]
        first = time - self.step * ([*passing, False].index(False) + 0.5) / _PLACES_IN_A_HOP
        length = self._spotter.lengths[phrase]
        end = min(first + _UNHEARD * length, time, self._elapsed if self._is_finished else time)
        return Find(round(max(end - length, 0), 2), round(end, 2), phrase, lead)

    def _leads(self, times: list[float]) -> list[tuple[str, float]]:
        """Digital silence is no phrase."""
        rate, sounding = self._spotter.rate, {}
        for time in times:
            if np.ptp(samples := self.span(time - self._spotter.window, time), axis=1).any():
                samples = resample(samples, self.rate, rate)[:, : len(self._floor)]
                sounding[time] = as_recording(samples + self._floor[: samples.shape[1]], rate)
        found = (
            dict(zip(sounding, self._scorer.spot([*sounding.values()]), strict=True))
            if sounding
            else {}
        )
        return [found.get(time, ("", -np.inf)) for time in times]
