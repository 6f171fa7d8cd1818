"""`data=streams`: phrases among pauses and other speech, under noise, heard window by window."""

import itertools
import math
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from sorilab.cache import fingerprint
from sorilab.corpora.corpus import Utterance
from sorilab.corpora.example import Example
from sorilab.corpora.synthetic import babble
from sorilab.data.background import Sharing
from sorilab.data.module import DataModule
from sorilab.data.pools import Pool, Pools, speakers_of
from sorilab.data.splicing import Phrase, Splicer
from sorilab.data.splits import Condition, Splits, refuse_leakage
from sorilab.data.unlabelled import recordings_at
from sorilab.data.windows import Stream, Window
from sorilab.errors import UserError, refuse_if_any, some_of
from sorilab.none_of_these import OTHER, is_none, none_class
from sorilab.ordering import distinct, once_each
from sorilab.runtime.spotter import Spotter
from sorilab.runtime.surroundings import speech_in
from sorilab.sound.effects import Telephone
from sorilab.terminal import log

_SETTINGS = {"pauses": False, "speech": True}
"""The conditions, and whether other speech surrounds the phrase."""
_LATEST_FIND_SECONDS = 1.0
_FITTING_SHARE, _HIGHEST_RATE = 0.8, 16_000
_CUT_OFF = 0.05, 0.1
"""The shares of its start and its end that a phrase may lose at a window's edge."""
_PART = 0.2, 0.55
_FEWEST_DRAWS, _MOST_DRAWS, _WINDOWS_OF_A_PHRASE = 3, 40, 400
_SOUNDS = {none_class(each) for each in ("silence", "noise", "background_noise")}


@dataclass(eq=False, kw_only=True)
class Streams(DataModule):
    """Each test phrase is played once between pauses, and once between other speech.

    All the test's other speech is played too, and both conditions count their false alarms in it.
    """

    speech: str | None = None
    withheld: list[str | int] = field(default_factory=list)
    window_seconds: PositiveFloat | None = None
    hop_seconds: PositiveFloat = 0.5
    draws: PositiveInt | None = None

    def setup(self, stage: str = "fit") -> None:
        if not self.goal.spots:
            raise UserError("data=streams is for task=spotting.")
        pools, withheld = self.divided(self.taken()), self._withheld()
        roles = {"train": pools.train, "val": pools.val, "test": pools.test}
        said = {x: [each for each in roles[x] if not is_none(each.text)] for x in roles}
        taught = [each for each in said["train"] if each.text not in withheld]
        if not self.spares_test or self.fold is not None:
            said["val"] = [each for each in said["val"] if each.text not in withheld]
        self._speech, self._noise = self._background(pools, withheld)
        trained = self._spoken(taught) if self.trains else []
        self.spotter = self._spotter(trained)
        train, spare = self._training(trained) if self.trains else ([], [])
        val, test = (self._conditions(train, said[x], x, withheld) for x in ("val", "test"))
        if len(speakers_of(pools.train + pools.test)) < 2:
            val, test = (
                {k: replace(x, is_of_takes=True) for k, x in y.items()} for y in (val, test)
            )
        self.splits = Splits(train, val, test, spare)
        refuse_leakage(self.splits)

    def usual_rate(self) -> int:
        return self._rule.rate

    @property
    def _rule(self) -> Spotter:
        assert self.spotter
        return self.spotter

    def _withheld(self) -> set[str]:
        texts = {x.text.casefold(): x.text for x in self.corpus.utterances if not is_none(x.text)}
        asked = {str(each).casefold(): str(each) for each in self.withheld}
        refuse_if_any(
            [asked[each] for each in asked if each not in texts],
            "data.withheld names phrases that the corpus lacks",
            f"It has {some_of(distinct(texts.values()))}.",
        )
        if texts.keys() <= asked.keys():
            raise UserError("data.withheld leaves no phrase to spot.")
        return {texts[each] for each in asked}

    def _background(self, pools: Pools, withheld: set[str]) -> list[dict[str, Pool]]:
        """Speech and noise, by role. The corpus's clips of none of the words join them."""
        speech = recordings_at(self.speech, "data.speech") if self.speech else babble()
        if not self.speech:
            log.warning(
                "With no data.speech, the other speech is synthetic. Real speech will raise more "
                "false alarms than the table shows."
            )
        phrases = {f" {x.text.casefold()} " for x in self.corpus.utterances if not is_none(x.text)}
        free = [x for x in speech if not any(y in f" {x.text.casefold()} " for y in phrases)]
        if len(free) < len(speech):
            log.info("Left out %d of data.speech, which say a phrase.", len(speech) - len(free))
        if not free:
            raise UserError("Every recording of data.speech says one of the phrases.")
        none = [each for each in self.corpus.utterances if is_none(each.text)]
        own = self.corpus.noise if not any(x.text in _SOUNDS for x in none) else None
        noise = recordings_at(str(self.noise or own), "data.noise") if self.noise or own else []
        found, how = [], (self.seed, bool(pools.val), self.folds, self.fold, self.spares_test)
        for key, recordings in (("data.speech", free), ("data.noise", noise)):
            shares = Sharing(key, *how).shares(recordings)
            for role, share in shares.items():
                clips = (x for x in getattr(pools, role) if is_none(x.text))
                share += [x for x in clips if (x.text in _SOUNDS) == (key == "data.noise")]
                share[:] = [replace(x, text="", session="", device="") for x in share]
            found.append(shares)
        return found

    def _phrases(self, pool: Pool) -> list[Phrase | None]:
        found = speech_in([*map(Example.of, pool)], self._analysis[1])
        return [
            y and Phrase(x, *np.round(y.words, 3).tolist())
            for x, y in zip(pool, found, strict=True)
        ]

    def _spoken(self, pool: Pool) -> list[Phrase]:
        phrases = self._phrases(pool)
        if mute := [x.name for x, phrase in zip(pool, phrases, strict=True) if not phrase]:
            log.warning("Not trained on, as no voice was heard: %s", some_of(mute))
        if not any(phrases):
            raise UserError("No voice was heard in any training clip.")
        return [each for each in phrases if each]

    def _spotter(self, phrases: Sequence[Phrase]) -> Spotter:
        """A window has room for a phrase wherever it falls between two hops."""
        if known := self.spotter:
            if (self.window_seconds or known.window, self.hop_seconds) != (known.window, known.hop):
                raise UserError("data.window_seconds and data.hop_seconds were fixed by training.")
            return known
        texts = distinct(each.source.text for each in phrases)
        lengths = {x: [y.seconds for y in phrases if y.source.text == x] for x in texts}
        longest = max(float(np.quantile(each, _FITTING_SHARE)) for each in lengths.values())
        window = self.window_seconds or round(longest * (1 - sum(_CUT_OFF)) + self.hop_seconds, 1)
        if window <= self.hop_seconds:
            raise UserError("data.window_seconds must be longer than data.hop_seconds.")
        rates = (
            statistics.median_low(each.audio.rate for each in pool)
            for pool in ([x.source for x in phrases], self._speech["train"])
        )
        usual = {text: round(float(np.median(own)), 2) for text, own in lengths.items()}
        return Spotter(window, self.hop_seconds, min(*rates, _HIGHEST_RATE), usual)

    def _splicer(self, role: str, purpose: str, snr_db: float | None = None) -> Splicer:
        random = np.random.default_rng(int(fingerprint(self.seed, role, purpose), 16))
        noise, notes = self._noise[role], ["synthetic other speech"] * (not self.speech)
        if snr_db is not None:
            notes.append("noise added" if noise else "synthetic noise added")
        how = self._rule.rate, self._analysis[1], random, snr_db, role == "train", ", ".join(notes)
        return Splicer(self._speech[role], noise, *how)

    def _training(self, phrases: Sequence[Phrase]) -> tuple[list[Example], list[Example]]:
        """The windows to learn from, and those of other speech that are kept to be mined."""
        rule, splicer, train = self._rule, self._splicer("train", "phrases"), list[Example]()
        fitting = [x for x in phrases if x.seconds * (1 - sum(_CUT_OFF)) <= rule.window]
        counts = Counter(each.source.text for each in fitting)
        refuse_if_any(
            sorted(rule.lengths.keys() - counts.keys()),
            f"A window of {rule.window:g} s is too short for",
            "Raise data.window_seconds.",
        )
        if long := [
            x.source.name for x in phrases if x.seconds * (1 - sum(_CUT_OFF)) > rule.window
        ]:
            log.info(
                "%d clip(s) outlast a window, and are not trained on: %s", len(long), some_of(long)
            )
        kinds = itertools.cycle(range(4))
        for phrase in fitting:
            enough = math.ceil(_WINDOWS_OF_A_PHRASE / counts[phrase.source.text])
            draws = self.draws or min(max(enough, _FEWEST_DRAWS), _MOST_DRAWS)
            for number in range(draws):
                if number % _FEWEST_DRAWS == 0:
                    splicer.change_neighbours()
                train += self._lessons(splicer, phrase, number, next(kinds))
        spare, stride = list[Example](), max(int(rule.window / rule.hop), 1)
        for windows in self._speech_windows(self._splicer("train", "speech")):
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
        seconds, part = self._rule.window, splicer.between(*_PART) * phrase.seconds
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

    def _conditions(
        self, train: list[Example], pool: Pool, role: str, withheld: set[str]
    ) -> dict[str, Condition]:
        if not any(each.text not in withheld for each in pool):
            if role == "test":
                raise UserError("The test split has none of the phrases that are trained.")
            return {}
        # A clip in which no voice is heard is still tested.
        spans = zip(pool, self._phrases(pool), strict=True)
        phrases = [found or Phrase(x, 0, x.audio.seconds) for x, found in spans]
        ratios: list[Any] = self.snr if isinstance(self.snr, list) else [self.snr]
        conditions = {}
        for snr in ratios:
            other = [y for x in self._speech_windows(self._splicer(role, "other", snr)) for y in x]
            for name, in_speech in _SETTINGS.items():
                splicer = self._splicer(role, name, snr)
                own = [y for x in phrases for y in self._trial(splicer, x, in_speech, withheld)]
                suffix = f"_snr{snr:g}" if len(ratios) > 1 else ""
                conditions[name + suffix] = Condition(train, [*own, *other])
        for name, each in list(conditions.items())[: len(_SETTINGS) * self.telephone]:
            calls = [x.with_effect(Telephone()) for x in each.examples]
            conditions[f"{name}_telephone"] = Condition(train, calls)
        return conditions

    def _trial(
        self, splicer: Splicer, phrase: Phrase, in_speech: bool, withheld: set[str]
    ) -> list[Window]:
        """The windows that end from the phrase's start until a second after its end."""
        rule, source = self._rule, phrase.source
        splicer.change_neighbours()
        words = replace(splicer.voiced(phrase), at=rule.window - splicer.between(0, rule.hop))
        seconds = words.until + _LATEST_FIND_SECONDS
        stream = splicer.around(words, seconds, [in_speech] * 2, [True] * 2)
        said = {"phrase": source.text, "said": (words.at, words.until)}
        return [
            self._window(
                source.name,
                source.speaker,
                stream,
                end,
                is_withheld=source.text in withheld,
                **said,
            )
            for end in np.arange(rule.window, seconds, rule.hop).round(3).tolist()
        ]

    def _speech_windows(self, splicer: Splicer) -> Iterator[list[Window]]:
        hop = self._rule.hop
        for stream, sources in splicer.running_speech():
            name, count = sources[0].name, max(round(stream.seconds / hop), 1)
            stream = replace(stream, seconds=count * hop)
            speaker = sources[0].speaker or name
            ends = (round(hop * (number + 1), 3) for number in range(count))
            yield [self._window(name, speaker, stream, x, is_running_speech=True) for x in ends]

    def _window(self, name: str, speaker: str, stream: Stream, end: float, **said: Any) -> Window:
        rule, (first, last) = self._rule, said.get("said", (0, 0))
        slack = (last - first) * max(_CUT_OFF) + 0.01
        is_whole = end - rule.window <= first + slack and last - slack <= end
        known = is_whole and not said.get("is_withheld")
        heard: list[Utterance] = [
            x.source for x in stream.pieces if x.at < end and x.until > end - rule.window
        ]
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
