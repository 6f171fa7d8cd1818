"""`data=streams`: phrases among pauses and other speech, under noise, heard as `listen` would."""

import math
import re
import statistics
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from sorilab.corpora.synthetic import babble
from sorilab.data.module import DataModule
from sorilab.data.pools import Pool, Pools, in_splits, speakers_of, without
from sorilab.data.splits import Condition, Splits, pause_rule, refuse_leakage
from sorilab.data.unlabelled import in_pieces, recordings_at
from sorilab.data.windowing import KEPT_SHARE, LATEST_FIND_SECONDS, Phrase, Splicer, Windowing
from sorilab.data.word_streams import Cut, Surroundings, WordStreams, single_words
from sorilab.runtime.audio.effects import Telephone
from sorilab.runtime.audio.examples import Example
from sorilab.runtime.audio.pauses import speech_in
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError, refuse_if_any, some_of
from sorilab.runtime.ordering import distinct
from sorilab.runtime.rejection import is_none, none_class
from sorilab.runtime.spotter import Spotter
from sorilab.runtime.terminal import log

_TEST_SHARE, _VALIDATION_SHARE = 0.3, 0.25
_FEWEST_GROUPS, _STRETCHES = 3, 10
_SETTINGS = {"pauses": False, "speech": True}
"""The conditions, and whether other speech surrounds the phrase."""
_SYNTHETIC, _OTHER_SPEECH_DB = "synthetic", -20
_FITTING_SHARE, _HIGHEST_RATE = 0.8, 16_000
_EAST_ASIAN = "[\u3040-\u30ff\u4e00-\u9fff\uac00-\ud7a3]"
_SOUNDS = {none_class(each) for each in ("silence", "noise", "background_noise")}


@dataclass(frozen=True)
class Sharing:
    """Recordings keep the split that they have. The rest go by speaker, or else by file."""

    key: str
    seed: int
    validates: bool
    folds: int | None = None
    fold: int | None = None
    spares_test: bool = False

    def shares(self, recordings: Pool) -> dict[str, Pool]:
        """`train`, `val` and `test`."""
        if not recordings:
            return {"train": [], "val": [], "test": []}
        test, val = in_splits(recordings, "test"), in_splits(recordings, "val")
        train = without(recordings, test + val)
        if not train:
            raise UserError(f"{self.key} has nothing to train on; mark a part of it as train.")
        if not test:
            train, test = self._parted(train, _TEST_SHARE)
        if self.folds and self.fold is not None:
            groups = self._groups(train if self.spares_test else test, self.folds + 1)
            test = [x for group in groups[self.fold :: self.folds] for x in group]
            if self.spares_test:
                train = without([x for group in groups for x in group], test)
        if self.validates and not val:
            train, val = self._parted(train, _VALIDATION_SHARE)
        return {"train": train, "val": val, "test": test}

    def _parted(self, pool: Pool, share: float) -> tuple[Pool, Pool]:
        groups = self._groups(pool, _FEWEST_GROUPS)
        count = min(math.ceil(share * len(groups)), len(groups) - 1)
        held = [x for group in groups[:count] for x in group]
        return [x for group in groups[count:] for x in group], held

    def _groups(self, pool: Pool, fewest: int) -> list[Pool]:
        """In a drawn order."""
        for by_speaker in (True, False):
            groups: dict[str, Pool] = defaultdict(list)
            for each in pool:
                groups[(by_speaker and each.speaker) or each.name.partition("@")[0]].append(each)
            if len(groups) >= fewest:
                return [groups[x] for x in sorted(groups, key=lambda x: fingerprint(self.seed, x))]
        log.info("%s has too few recordings to keep whole, so they are parted by time.", self.key)
        count = max(_STRETCHES, fewest)
        if len(pool) < count:
            seconds = sum(utterance.audio.seconds for utterance in pool) / count
            pool = [replace(x, speaker="") for x in in_pieces(pool, seconds, 4 * count)]
        size = max(len(pool) // count, 1)
        if len(pool) < fewest:
            raise UserError(f"{self.key} is too little to train, validate and test on.")
        return [pool[start : start + size] for start in range(0, len(pool), size)][::-1]


@dataclass(eq=False, kw_only=True)
class Streams(DataModule):
    """`data=streams`: phrases spliced into other speech, to train and test a spotter.

    Each test phrase is played once between pauses, and once between other speech.

    All the test's other speech is played too, and both conditions count their false alarms in it.

    A recogniser of single words trains on its clips as they are. It is tested on what the listener
    cuts from streams of its words: in quiet, in noise, and over other speech.
    """

    speech: str | None = None
    withheld: list[str | int] = field(default_factory=list)
    window_seconds: PositiveFloat | None = None
    hop_seconds: Annotated[float, Field(ge=0.05, le=LATEST_FIND_SECONDS)] = 0.5
    draws: PositiveInt | None = None

    def setup(self, stage: str = "fit") -> None:
        if not self.goal.transcribes:
            raise UserError("data=streams is for task=spotting, or task=recognition.")
        if not self.goal.spots:
            self._set_up_words()
            return
        pools, withheld = self.divided(self.taken()), self._withheld()
        roles = {"train": pools.train, "val": pools.val, "test": pools.test}
        said = {role: [each for each in roles[role] if not is_none(each.text)] for role in roles}
        taught = [each for each in said["train"] if each.text not in withheld]
        if not self.spares_test or self.fold is not None:
            said["val"] = [each for each in said["val"] if each.text not in withheld]
        self._speech, self._noise = self._background(pools)
        trained = self._spoken(taught) if self.trains else []
        self.spotter = self._spotter(trained)
        train, spare = list[Example](), list[Example]()
        if self.trains:
            splicers = self._splicer("train", "phrases"), self._splicer("train", "speech")
            train, spare = Windowing(self.spotter).training(trained, *splicers, self.draws)
        val, test = (self._conditions(train, said[x], x, withheld) for x in ("val", "test"))
        if len(speakers_of(pools.train + pools.test)) < 2:
            val, test = (
                {k: replace(x, is_of_takes=True) for k, x in y.items()} for y in (val, test)
            )
        self.splits = Splits(train, val, test, spare)
        refuse_leakage(self.splits)

    def usual_rate(self) -> int:
        return self._rule.rate if self.goal.spots else super().usual_rate()

    def _set_up_words(self) -> None:
        if self.withheld or self.window_seconds or self.draws or self.telephone:
            raise UserError("data.withheld, window_seconds, draws and telephone are for a spotter.")
        pools, channel = self.divided(self.taken()), self._analysis[1]
        self.tests_validation = self.spares_test and self.fold is None
        role, pool = ("val", pools.val) if self.tests_validation else ("test", pools.test)
        words = single_words([Example.of(x) for x in pool if not is_none(x.text)])
        train, val = ([*map(Example.of, x)] for x in (pools.train * self.trains, pools.val))
        self.splits = Splits(train, self.conditions(train, val) if val else {}, {})
        cuts = not self.corpus.synthetic
        self.pause_rule = self.pause_rule or pause_rule(
            self.whole_training_set(), self.goal, channel, cuts
        )
        if not words or not (limits := self.pause_rule.words):
            raise UserError(
                f"data=streams needs single words or phrases in the {role} split, and a run that "
                "this release has trained on such."
            )
        speech, noise = (each[role] for each in self._background(pools))
        ratios = self.snr if isinstance(self.snr, list) else [self.snr] * (self.snr is not None)
        asked: dict[str, tuple[Surroundings, float | None]] = {"quiet": ("quiet", None)}
        asked |= {"noise" + f"_snr{x:g}" * (len(ratios) > 1): ("noise", -x) for x in ratios}  # type: ignore[operator]
        asked |= {"speech": ("speech", _OTHER_SPEECH_DB)}
        running: dict[float | None, list[Cut]] = {}
        for name, (around, db) in asked.items():
            random = np.random.default_rng(int(fingerprint(self.seed, role, name), 16))
            streams = WordStreams(words, limits, channel, random, speech, noise)
            said = streams.cuts([streams.said(word, around, db) for word in words])
            if (snr := -db if db is not None and around == "noise" else None) not in running:
                note = "synthetic other speech" * self._babbles
                splicer = Splicer(speech, noise, streams.rate, channel, random, snr, note=note)
                whole = (
                    (x, y[0].name, y[0].speaker or y[0].name) for x, y in splicer.running_speech()
                )
                running[snr] = streams.cuts([streams.running(*each) for each in whole])
            is_of_takes = len(speakers_of(pools.train + pools.test)) < 2
            self.splits.test[name] = Condition(train, [*said, *running[snr]], None, is_of_takes)
        refuse_leakage(replace(self.splits, val={}) if self.tests_validation else self.splits)

    @property
    def _rule(self) -> Spotter:
        assert self.spotter
        return self.spotter

    @property
    def _babbles(self) -> bool:
        return not self.speech or self.speech == _SYNTHETIC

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

    def _background(self, pools: Pools) -> list[dict[str, Pool]]:
        """Speech and noise, by role. The corpus's clips of none of the words join them."""
        if not (self.speech or self.corpus.synthetic):
            raise UserError(
                "A model of real phrases needs real speech to count its false alarms in: name a "
                f"folder or manifest with data.speech. With data.speech={_SYNTHETIC}, real speech "
                "may raise ten times the false alarms that the table shows."
            )
        speech = babble() if self._babbles else recordings_at(str(self.speech), "data.speech")
        phrases = {_plain(x.text) for x in self.corpus.utterances if not is_none(x.text)}
        # A word within a sentence is no command, but a spotter is meant to find it.
        free = [
            x for x in speech if not (self.goal.spots and any(y in _plain(x.text) for y in phrases))
        ]
        if len(free) < len(speech):
            log.info("Left out %d of data.speech, which say a phrase.", len(speech) - len(free))
        if not free:
            raise UserError("Every recording of data.speech says one of the phrases.")
        none = [utterance for utterance in self.corpus.utterances if is_none(utterance.text)]
        own = self.corpus.noise if not any(x.text in _SOUNDS for x in none) else None
        noise = recordings_at(str(self.noise or own), "data.noise") if self.noise or own else []
        found, how = [], (self.seed, bool(pools.val), self.folds, self.fold, self.spares_test)
        for key, recordings in (("data.speech", free), ("data.noise", noise)):
            shares = Sharing(key, *how).shares(recordings)
            for role, share in shares.items():
                clips = (x for x in getattr(pools, role) if is_none(x.text))
                share += [clip for clip in clips if (clip.text in _SOUNDS) == (key == "data.noise")]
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
        texts = distinct(phrase.source.text for phrase in phrases)
        lengths = {x: [y.seconds for y in phrases if y.source.text == x] for x in texts}
        longest = max(float(np.quantile(length, _FITTING_SHARE)) for length in lengths.values())
        window = self.window_seconds or round(longest * KEPT_SHARE + self.hop_seconds, 1)
        if window <= self.hop_seconds:
            raise UserError("data.window_seconds must be longer than data.hop_seconds.")
        rates = (
            statistics.median_low(utterance.audio.rate for utterance in pool)
            for pool in ([phrase.source for phrase in phrases], self._speech["train"])
        )
        usual = {text: round(float(np.median(own)), 2) for text, own in lengths.items()}
        return Spotter(window, self.hop_seconds, min(*rates, _HIGHEST_RATE), usual)

    def _splicer(self, role: str, purpose: str, snr_db: float | None = None) -> Splicer:
        random = np.random.default_rng(int(fingerprint(self.seed, role, purpose), 16))
        noise, notes = self._noise[role], ["synthetic other speech"] * self._babbles
        if snr_db is not None:
            notes.append("noise added" if noise else "synthetic noise added")
        how = self._rule.rate, self._analysis[1], random, snr_db, role == "train", ", ".join(notes)
        return Splicer(self._speech[role], noise, *how)

    def _conditions(
        self, train: list[Example], pool: Pool, role: str, withheld: set[str]
    ) -> dict[str, Condition]:
        if not any(utterance.text not in withheld for utterance in pool):
            if role == "test":
                raise UserError("The test split has none of the phrases that are trained.")
            return {}
        # A clip in which no voice is heard is still tested.
        spans = zip(pool, self._phrases(pool), strict=True)
        phrases = [found or Phrase(x, 0, x.audio.seconds) for x, found in spans]
        ratios: list[Any] = self.snr if isinstance(self.snr, list) else [self.snr]
        conditions, windowing = {}, Windowing(self._rule)
        for snr in ratios:
            other = [
                y for x in windowing.running_speech(self._splicer(role, "other", snr)) for y in x
            ]
            for name, in_speech in _SETTINGS.items():
                splicer = self._splicer(role, name, snr)
                own = [
                    y
                    for x in phrases
                    for y in windowing.trial(splicer, x, in_speech, x.source.text in withheld)
                ]
                suffix = f"_snr{snr:g}" if len(ratios) > 1 else ""
                conditions[name + suffix] = Condition(train, [*own, *other])
        for name, each in list(conditions.items())[: len(_SETTINGS) * self.telephone]:
            calls = [example.with_effect(Telephone()) for example in each.examples]
            conditions[f"{name}_telephone"] = Condition(train, calls)
        return conditions


def _plain(text: str) -> str:
    """With a space on each side of every word; but none beside Chinese, Japanese or Korean, whose
    words run together or take endings.

    >>> _plain("Alexa") in _plain("“Alexa’s”"), _plain("go") in _plain("ago")
    (True, False)
    >>> _plain("알렉사") in _plain("안녕 알렉사야")
    True
    """
    letters = unicodedata.normalize("NFC", text).casefold()
    words = "".join(" " if unicodedata.category(x)[0] == "P" else x for x in letters).split()
    return re.sub(f" (?={_EAST_ASIAN})|(?<={_EAST_ASIAN}) ", "", f" {' '.join(words)} ")
