"""Single words in spliced streams, and the cuts that the listener makes of them."""

import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sorilab.data.windows import Piece, Stream, Window, mixed, recording
from sorilab.runtime.audio.channels import Channel
from sorilab.runtime.audio.examples import Example, Utterance
from sorilab.runtime.audio.nearest_voice import NEAR_SHARE, WordLimits, WordSpan, word_spans
from sorilab.runtime.audio.pauses import speech_in
from sorilab.runtime.audio.speech import DETECTOR_VERSION, HOP_SECONDS, speech_odds
from sorilab.runtime.cache import DiskCache, fingerprint
from sorilab.runtime.listening import WORD_LAG_SECONDS
from sorilab.runtime.ordering import once_each, thinned
from sorilab.runtime.rejection import MADE_UP, OTHER, is_none
from sorilab.runtime.terminal import progress
from sorilab.runtime.threads import map_threads

Surroundings = Literal["quiet", "noise", "speech"]

# Raise this whenever the finder would cut the same stream otherwise.
_CUTS_VERSION = 2
_HIGHEST_RATE, _MEASURED_WORDS = 16_000, 100
_LEAD_SECONDS, _TAIL_SECONDS = 0.6, 0.8
_SHORTEST_PAUSE, _LONGEST_PAUSE, _PAUSE_SLACK = 0.2, 0.6, 0.08
_LEVEL_DB, _NOISE_DB, _SPEECH_DB = (-32, -20), (-25, -5), (-28, -14)
_MIX: tuple[Surroundings, ...] = ("noise", "speech", "noise", "speech", "quiet")
_CRY_DB, _CRY_OCTAVES, _HISS_UNDER_CRIES_DB = (-22, -10), 1.6, -5
_VOWEL_SHARE, _OVERLAP_SECONDS = 0.1, 0.005


@dataclass(frozen=True, kw_only=True)
class Cut(Window):
    """What the listener would hand to a model. A stream of running speech has `hop` seconds."""

    is_found: bool = True
    """False for one that only stands for its stream, where the listener finds nothing."""
    delay: float = 0
    """From the word's end until the listener has this cut."""
    follows: bool = False


def single_words(examples: Sequence[Example]) -> list[Utterance]:
    """Their recordings, if each example is one word or none of these, as it was recorded."""
    originals = [example for example in examples if not example.original]
    if any(len(x.words) != 1 or x.spliced or x.near for x in originals):
        return []
    return once_each(example.sources[0] for example in originals)


def word_limits(words: Sequence[Utterance], channel: Channel) -> WordLimits:
    gaps, lengths = [0.0], [0.0]
    some = thinned([word for word in words if not is_none(word.text)], _MEASURED_WORDS)
    for word, speech in zip(some, speech_in([*map(Example.of, some)], channel), strict=True):
        if speech and len(core := loud_times(word, channel, NEAR_SHARE, speech.words)):
            gaps.append(np.diff(core).max(initial=0))
            lengths.append(np.ptp(core))
    pause = np.clip(np.quantile(gaps, 0.97) + _PAUSE_SLACK, _SHORTEST_PAUSE, _LONGEST_PAUSE)
    longest = max(lengths)
    frames = round(pause / HOP_SECONDS)
    return WordLimits(
        round(frames * HOP_SECONDS, 2), round(float(max(1.4 * longest, longest + 0.4)), 2)
    )


def loud_times(
    word: Utterance, channel: Channel, share: float, within: tuple[float, float] = (0, np.inf)
) -> np.ndarray:
    """The middles of the frames that have this share of the peak's power."""
    rate = min(word.audio.rate, _HIGHEST_RATE)
    samples, width = recording(word, rate, channel)[0], round(HOP_SECONDS * rate)
    powers = np.square(np.pad(samples, (0, -len(samples) % width))).reshape(-1, width).mean(axis=1)
    times = (np.arange(len(powers)) + 0.5) * HOP_SECONDS
    powers = powers * (times >= within[0]) * (times <= within[1])
    return times[powers >= share * powers.max()]


@dataclass
class WordStreams:
    """Without `speech` and `noise`, the `words` played backwards and generated noise stand in."""

    words: Sequence[Utterance]
    limits: WordLimits
    channel: Channel
    random: np.random.Generator
    speech: Sequence[Utterance] = ()
    noise: Sequence[Utterance] = ()

    def __post_init__(self) -> None:
        self._spoken = [word for word in self.words if not is_none(word.text)]
        self._by_speaker: dict[str, list[Utterance]] = defaultdict(list)
        for word in self._spoken:
            self._by_speaker[word.speaker].append(word)
        self.rate = min(int(np.median([word.audio.rate for word in self.words])), _HIGHEST_RATE)

    def lessons(self, words: int, others: int) -> list[Example]:
        """The cuts of about so many real words and made-up ones, in surroundings of every kind."""
        drawn = [
            self.words[x % len(self.words)]
            for x in self.random.permutation(max(words, len(self.words)))
        ]
        said = [self.said(x, _MIX[n % len(_MIX)]) for n, x in enumerate(drawn[:words])]
        for number in range(others):
            word = self._spoken[self.random.integers(len(self._spoken))]
            pieces, text = self._made_up(word, number)
            said.append(self._cut_of(word, text, pieces, _MIX[self.random.integers(len(_MIX))]))
        return [cut for cut in self.cuts(said) if cut.is_found and cut.phrase == cut.text]

    def said(self, word: Utterance, around: Surroundings, db: float | None = None) -> Cut:
        """A whole stream. `db` is the noise's or the other speech's, against the word's."""
        piece = Piece(word, 0, word.audio.seconds, _LEAD_SECONDS)
        return self._cut_of(word, word.text, [piece], around, db)

    def running(self, stream: Stream, name: str, speaker: str) -> Cut:
        """A whole stream of other speech."""
        sources = tuple(once_each(piece.source for piece in stream.pieces))
        seconds, stream = stream.seconds, replace(stream, seconds=stream.seconds + _TAIL_SECONDS)
        return Cut(
            name,
            speaker,
            OTHER,
            sources,
            spliced=True,
            stream=stream,
            end=1.0,
            seconds=1.0,
            hop=seconds,
            is_running_speech=True,
        )

    def cuts(self, streams: Sequence[Cut]) -> list[Cut]:
        """Each stream's cuts. One that has none at its word stands for itself too, as not found."""
        cache = DiskCache("speech", fingerprint(_CUTS_VERSION, DETECTOR_VERSION, self.limits))

        def spans_in(whole: Cut) -> list[WordSpan]:
            advance(1)
            if (entry := cache.read(key := whole.stream.key)) is not None:
                return [WordSpan(*span) for span in json.loads(bytes(entry))]
            odds, levels = speech_odds(mixed(whole.stream), whole.stream.rate)
            spans = word_spans(odds.tolist(), levels.tolist(), self.limits)
            cache.write(key, json.dumps(spans).encode())
            return spans

        with progress("Finding words in streams", len(streams)) as advance:
            found = map_threads(spans_in, streams)
        cuts = []
        for whole, spans in zip(streams, found, strict=True):
            own = [self._at(whole, span) for span in spans]
            is_missed = not any(cut.text == whole.phrase for cut in own)
            cuts += [*own, *[replace(whole, is_found=False)] * is_missed]
        return cuts

    def _at(self, whole: Cut, span: WordSpan) -> Cut:
        is_at_word = whole.phrase and span.start < whole.said[1] and whole.said[0] < span.end
        delay = span.settled + WORD_LAG_SECONDS - whole.said[1]
        return replace(
            whole,
            text=whole.text if is_at_word else OTHER,
            end=span.last,
            seconds=round(span.last - span.first, 2),
            delay=round(delay, 2),
            follows=span.follows,
        )

    def _cut_of(
        self,
        word: Utterance,
        text: str,
        pieces: list[Piece],
        around: Surroundings,
        db: float | None = None,
    ) -> Cut:
        seconds, hiss, note = pieces[-1].until + _TAIL_SECONDS, None, ""
        said = self._span_of(pieces)
        if around == "noise":
            db, note = self._between(*_NOISE_DB) if db is None else db, "noise added"
            pieces = pieces + self._background(self.noise, seconds, db, self._noise_piece)
            if not self.noise:
                if self.random.random() < 0.5:
                    pieces, db = pieces + self._cries(seconds), db + _HISS_UNDER_CRIES_DB
                hiss, note = (db, self._between(0, 2)), "synthetic noise added"
        elif around == "speech":
            db, note = self._between(*_SPEECH_DB) if db is None else db, "other speech added"
            pieces = pieces + self._background(
                self.speech or self._spoken, seconds, db, self._speech_piece
            )
        level, seed = self._between(*_LEVEL_DB), int(self.random.integers(2**62))
        stream = Stream(tuple(pieces), seconds, level, self.rate, self.channel, seed, hiss, note)
        sources = tuple(once_each([word, *(piece.source for piece in pieces)]))
        end = min(said[1] + 0.2, seconds)
        return Cut(
            word.name,
            word.speaker,
            text,
            sources,
            spliced=True,
            stream=stream,
            phrase=text,
            end=end,
            seconds=end - max(said[0] - 0.2, 0),
            hop=0,
            said=said,
        )

    def _span_of(self, pieces: Sequence[Piece]) -> tuple[float, float]:
        if pieces[1:] or pieces[0].backwards:
            return pieces[0].at, pieces[-1].until
        # Down to its consonants.
        times = (
            loud_times(pieces[0].source, self.channel, NEAR_SHARE**2)
            + pieces[0].at
            - pieces[0].start
        )
        return round(float(times[0]), 2), round(float(times[-1]), 2)

    def _background(
        self,
        pool: Sequence[Utterance],
        seconds: float,
        db: float,
        piece_of: Callable[[Utterance, float], Piece],
    ) -> list[Piece]:
        pieces: list[Piece] = []
        while pool and (at := pieces[-1].until if pieces else 0) < seconds:
            piece = piece_of(pool[int(self.random.integers(len(pool)))], seconds - at + 0.01)
            pieces.append(replace(piece, at=at, db=db))
        return pieces

    def _cries(self, seconds: float) -> list[Piece]:
        """Real noise has pitch and bursts. So have reversed words, played fast or slow."""
        speed = round(2 ** self._between(-_CRY_OCTAVES, _CRY_OCTAVES), 1)
        return self._background(
            self._spoken,
            seconds,
            self._between(*_CRY_DB),
            lambda word, _: replace(self._reversed(word), speed=speed),
        )

    def _noise_piece(self, source: Utterance, seconds: float) -> Piece:
        start = self._between(0, max(source.audio.seconds - seconds, 0))
        return Piece(source, start, min(start + seconds, source.audio.seconds), 0, is_noise=True)

    def _speech_piece(self, source: Utterance, seconds: float) -> Piece:
        if self.speech:
            return replace(self._noise_piece(source, seconds), is_noise=False)
        return self._reversed(source)

    def _reversed(self, source: Utterance) -> Piece:
        start, end = self._vowels(source)
        return Piece(
            source, max(start - 0.05, 0), min(end + 0.05, source.audio.seconds), 0, backwards=True
        )

    def _made_up(self, word: Utterance, number: int) -> tuple[list[Piece], str]:
        """By its number: reversed; with the end or the start of another word; or with one added.

        Two takes of the same word are joined too, and stay that word, so that a join tells nothing.
        """
        kind = number % 8
        other = self._partner(word, is_same=kind == 7)
        if kind == 0 or other is None:
            return [Piece(word, 0, word.audio.seconds, _LEAD_SECONDS, backwards=True)], MADE_UP
        (start, end), (other_start, other_end) = self._vowels(word), self._vowels(other)
        late, early = self._between(0.6, 1), self._between(0.1, 0.6)
        until, since = {
            1: (early, early),
            2: (late, late),
            3: (self._between(0, 0.3), -0.1),
            4: (1, self._between(0.7, 1)),
            5: (late, self._between(-0.2, 0.3)),
            6: (early, early),
            7: (share := self._between(0.1, 1), share),
        }[kind]
        head = Piece(word, 0, round(start + until * (end - start), 3), _LEAD_SECONDS)
        since = max(round(other_start + since * (other_end - other_start), 3), 0)
        tail = Piece(other, since, other.audio.seconds, head.until - _OVERLAP_SECONDS)
        return [head, tail], word.text if kind == 7 else MADE_UP

    def _partner(self, word: Utterance, is_same: bool) -> Utterance | None:
        """In the same voice, if there is one."""
        for pool in (self._by_speaker[word.speaker], self._spoken):
            if fitting := [x for x in pool if x is not word and (x.text == word.text) == is_same]:
                return fitting[self.random.integers(len(fitting))]
        return None

    def _vowels(self, word: Utterance) -> tuple[float, float]:
        times = loud_times(word, self.channel, _VOWEL_SHARE)
        return max(float(times[0]) - HOP_SECONDS / 2, 0), min(float(times[-1]), word.audio.seconds)

    def _between(self, low: float, high: float) -> float:
        return round(low + (high - low) * self.random.random(), 3)
