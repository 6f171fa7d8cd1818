"""Drawing a spotter's streams, and the windows of them that it is trained and tested on."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sorilab.data.windows import Piece, Stream, Window
from sorilab.runtime.audio.channels import Channel
from sorilab.runtime.audio.effects import Filter
from sorilab.runtime.audio.examples import Example, Utterance
from sorilab.runtime.errors import refuse_if_any, some_of
from sorilab.runtime.ordering import once_each
from sorilab.runtime.rejection import OTHER
from sorilab.runtime.spotter import Spotter
from sorilab.runtime.terminal import log

_GAP_SECONDS = 0.03, 0.25
_LONG_STREAM_SECONDS = 40
# A recording of speech usually begins and ends with a pause of about this length.
_EDGE_SECONDS = 0.4
_LEVEL_DB, _TRAINING_LEVEL_DB = (-32, -20), (-45, -14)
_TRAINING_SNR_DB, _NOISY_SHARE, _HISS_SHARE = (2, 22), 0.8, 0.2
_SPEEDS, _FILTERED_SHARE, _FILTER_DB, _FILTER_KNOTS = (0.88, 0.94, 1, 1, 1.06, 1.12), 0.5, 8, 7
LATEST_FIND_SECONDS = 1.0
_CUT_OFF = 0.05, 0.1
"""The shares of its start and its end that a phrase may lose at a window's edge."""
KEPT_SHARE = 1 - sum(_CUT_OFF)
_PART = 0.2, 0.55
"""How much of a phrase may be heard and not be the phrase."""
_FEWEST_DRAWS, _MOST_DRAWS, _WINDOWS_OF_A_PHRASE = 3, 40, 400


class Phrase(NamedTuple):
    """A recording, and the span of its words."""

    source: Utterance
    start: float
    end: float

    @property
    def seconds(self) -> float:
        return self.end - self.start


@dataclass
class Splicer:
    """With `varies`, for training, it draws speeds, channels and the noise's level too."""

    speech: Sequence[Utterance]
    noise: Sequence[Utterance]
    rate: int
    channel: Channel
    random: np.random.Generator
    snr_db: float | None = None
    varies: bool = False
    note: str = ""
    _neighbours: list[Utterance] = field(default_factory=list)

    def change_neighbours(self) -> None:
        """A phrase's draws share them, so that they tell nothing of its class."""
        self._neighbours = [self.speech[x] for x in self.random.integers(len(self.speech), size=2)]

    def voiced(self, phrase: Phrase) -> Piece:
        """Its words alone, at the start of a stream."""
        piece = Piece(phrase.source, phrase.start, phrase.end, 0)
        if not self.varies:
            return piece
        gains = self.random.uniform(-_FILTER_DB, _FILTER_DB, _FILTER_KNOTS).round(1).tolist()
        own = Filter(tuple(gains), False) if self.random.random() < _FILTERED_SHARE else None
        return replace(piece, speed=float(self.random.choice(_SPEEDS)), filter=own)

    def snippet(self, seconds: float) -> Phrase:
        """Of other speech."""
        source = self._neighbours[self.random.integers(2)]
        spare = max(source.audio.seconds - seconds, 0)
        edge = min(_EDGE_SECONDS, spare / 2)
        start = self.between(edge, spare - edge)
        return Phrase(source, start, min(start + seconds, source.audio.seconds))

    def around(
        self, words: Piece, seconds: float, speech: Sequence[bool], own: Sequence[bool]
    ) -> Stream:
        """Before and after `words` comes `speech`; or a pause, its recording's if that is `own`."""
        pieces, middle = [], words
        if speech[0] and (until := words.at - self.between(*_GAP_SECONDS)) > 0:
            before = self._neighbour(until)
            pieces.append(replace(before, at=until - before.until))
        elif own[0]:
            start = max(words.start - max(words.at, 0) * words.speed, 0)
            middle = replace(middle, start=start, at=words.at - (words.start - start) / words.speed)
        if speech[1] and (since := words.until + self.between(*_GAP_SECONDS)) < seconds:
            pieces.append(replace(self._neighbour(seconds - since), at=since))
        elif own[1]:
            end = words.end + max(seconds - words.until, 0) * words.speed
            middle = replace(middle, end=min(end, words.source.audio.seconds))
        return self.stream([middle, *pieces], seconds)

    def running_speech(self) -> Iterator[tuple[Stream, list[Utterance]]]:
        """All the speech, once, with each speaker's recordings joined."""
        ordered = sorted(self.speech, key=lambda each: each.speaker)
        for _, own in itertools.groupby(ordered, lambda each: each.speaker):
            pieces: list[Piece] = []
            for each in (*own, None):
                at = pieces[-1].until if pieces else 0
                if pieces and (each is None or at > _LONG_STREAM_SECONDS):
                    yield self.stream(pieces, at), [piece.source for piece in pieces]
                    pieces, at = [], 0
                if each:
                    pieces.append(replace(self.voiced(Phrase(each, 0, each.audio.seconds)), at=at))

    def stream(self, pieces: Sequence[Piece], seconds: float, noisy: bool = False) -> Stream:
        """Under recorded noise, or with none of that, under generated noise."""
        random, noise, hiss = self.random, list[Piece](), None
        level = self.between(*(_TRAINING_LEVEL_DB if self.varies else _LEVEL_DB))
        at = 0.0
        while self.noise and at < seconds:
            source = self.noise[int(random.integers(len(self.noise)))]
            start = self.between(0, max(source.audio.seconds - (seconds - at), 0))
            end = min(start + seconds - at + 0.01, source.audio.seconds)
            if (snr := self._snr(noisy)) is not None:
                noise.append(Piece(source, start, end, at, -snr, is_noise=True))
            at += end - start
        if self.varies and random.random() < (_HISS_SHARE if self.noise else 1):
            snr = self._snr(noisy)
            hiss = None if snr is None else (-snr - 5 * bool(self.noise), self.between(0, 2))
        elif not self.noise and self.snr_db is not None:
            hiss = -self.snr_db, 1
        seed = int(random.integers(2**62))
        every = (*pieces, *noise)
        return Stream(every, seconds, level, self.rate, self.channel, seed, hiss, self.note)

    def between(self, low: float, high: float) -> float:
        return round(low + (high - low) * self.random.random(), 3)

    def _neighbour(self, seconds: float) -> Piece:
        spread = 4 * self.varies
        return replace(self.voiced(self.snippet(seconds)), db=self.between(-spread, spread))

    def _snr(self, noisy: bool) -> float | None:
        if not self.varies:
            return self.snr_db
        snr = self.between(*_TRAINING_SNR_DB)
        return snr if noisy or self.random.random() < _NOISY_SHARE else None


@dataclass(frozen=True)
class Windowing:
    rule: Spotter

    def training(
        self, phrases: Sequence[Phrase], splicer: Splicer, speech: Splicer, draws: int | None
    ) -> tuple[list[Example], list[Example]]:
        """The windows to learn from, and those of other speech that are kept to be mined."""
        rule, train = self.rule, list[Example]()
        fitting = [x for x in phrases if x.seconds * KEPT_SHARE <= rule.window]
        counts = Counter(each.source.text for each in fitting)
        refuse_if_any(
            sorted(rule.lengths.keys() - counts.keys()),
            f"A window of {rule.window:g} s is too short for",
            "Raise data.window_seconds.",
        )
        if long := [x.source.name for x in phrases if x.seconds * KEPT_SHARE > rule.window]:
            log.info(
                "%d clip(s) outlast a window, and are not trained on: %s", len(long), some_of(long)
            )
        kinds = itertools.cycle(range(4))
        for phrase in fitting:
            enough = math.ceil(_WINDOWS_OF_A_PHRASE / counts[phrase.source.text])
            for number in range(draws or min(max(enough, _FEWEST_DRAWS), _MOST_DRAWS)):
                if number % _FEWEST_DRAWS == 0:
                    splicer.change_neighbours()
                train += self._lessons(splicer, phrase, number, next(kinds))
        spare, stride = list[Example](), max(int(rule.window / rule.hop), 1)
        for windows in self.running_speech(speech):
            train += windows[stride - 1 :: stride]
            spare += [x for number, x in enumerate(windows, 1) if number % stride]
        return train, spare

    def _lessons(
        self, splicer: Splicer, phrase: Phrase, number: int, kind: int
    ) -> Iterator[Window]:
        """The phrase; and by `kind` its start, its end, its reverse, or speech as long as it.

        The first three have its voice and its microphone, which therefore cannot tell it.
        """
        source, start, end = phrase
        seconds, part = self.rule.window, splicer.between(*_PART) * phrase.seconds
        other, own = (
            (phrase._replace(end=start + part), (True, False)),
            (phrase._replace(start=end - part), (False, True)),
            (phrase, (False, False)),
            (splicer.snippet(phrase.seconds), (False, False)),
        )[kind]
        for text, heard, pauses in ((source.text, phrase, (True, True)), (OTHER, other, own)):
            words = splicer.voiced(heard)
            earliest, latest = -_CUT_OFF[0] * words.until, seconds - (1 - _CUT_OFF[1]) * words.until
            at = splicer.between(earliest, latest)
            if text == OTHER and kind < 2 and splicer.random.random() < 0.5:
                # As the phrase enters a window, or leaves it.
                at = 0 if kind else seconds - words.until
            words = replace(words, at=at, backwards=text == OTHER and kind == 2)
            speech = (splicer.random.random(2) < 0.5).tolist()
            stream = splicer.around(words, seconds, speech, pauses)
            said = {"phrase": text, "said": (words.at, words.until)} if text != OTHER else {}
            yield self._window(f"{source.name}~{number}", source.speaker, stream, seconds, **said)
        if kind == 3 and splicer.random.random() < 0.3:
            quiet = replace(splicer.voiced(other), db=-200)
            yield self._window("noise", "", splicer.stream([quiet], seconds, noisy=True), seconds)

    def trial(
        self, splicer: Splicer, phrase: Phrase, in_speech: bool, is_withheld: bool
    ) -> list[Window]:
        """The windows that end from the phrase's start until a second after its end."""
        rule, source = self.rule, phrase.source
        splicer.change_neighbours()
        words = replace(splicer.voiced(phrase), at=rule.window - splicer.between(0, rule.hop))
        seconds = words.until + LATEST_FIND_SECONDS
        stream = splicer.around(words, seconds, [in_speech] * 2, [True] * 2)
        said = {"phrase": source.text, "said": (words.at, words.until)}
        return [
            self._window(
                source.name,
                source.speaker,
                stream,
                end,
                is_withheld=is_withheld,
                **said,
            )
            for end in np.arange(rule.window, seconds, rule.hop).round(3).tolist()
        ]

    def running_speech(self, splicer: Splicer) -> Iterator[list[Window]]:
        hop = self.rule.hop
        for stream, sources in splicer.running_speech():
            name, count = sources[0].name, max(round(stream.seconds / hop), 1)
            stream = replace(stream, seconds=count * hop)
            speaker = sources[0].speaker or name
            ends = (round(hop * (number + 1), 3) for number in range(count))
            yield [self._window(name, speaker, stream, end, is_running_speech=True) for end in ends]

    def _window(self, name: str, speaker: str, stream: Stream, end: float, **said: Any) -> Window:
        rule, (first, last) = self.rule, said.get("said", (0, 0))
        slack = (last - first) * max(_CUT_OFF) + 0.01
        is_whole = end - rule.window <= first + slack and last - slack <= end
        known = is_whole and not said.get("is_withheld")
        heard = [x.source for x in stream.pieces if x.at < end and x.until > end - rule.window]
        return Window(
            name,
            speaker,
            said.get("phrase", OTHER) if known else OTHER,
            tuple(once_each([stream.pieces[0].source, *heard])),
            spliced=True,
            stream=stream,
            end=end,
            seconds=rule.window,
            hop=rule.hop,
            **said,
        )
