"""Drawing streams: a phrase among pauses or speech, a part of one, or other speech alone."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sorilab.corpora.corpus import Utterance
from sorilab.data.windows import Piece, Stream
from sorilab.sound.channels import Channel
from sorilab.sound.effects import Filter

_GAP_SECONDS = 0.03, 0.25
_LONG_STREAM_SECONDS = 40
# A recording of speech usually begins and ends with a pause of about this length.
_EDGE_SECONDS = 0.4
_LEVEL_DB, _TRAINING_LEVEL_DB = (-32, -20), (-45, -14)
_TRAINING_SNR_DB, _NOISY_SHARE, _HISS_SHARE = (2, 22), 0.8, 0.2
_SPEEDS, _FILTERED_SHARE, _FILTER_DB, _FILTER_KNOTS = (0.88, 0.94, 1, 1, 1.06, 1.12), 0.5, 8, 7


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
                    yield self.stream(pieces, at), [x.source for x in pieces]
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
