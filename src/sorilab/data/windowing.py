"""Which windows a spotter is trained on, and which it is tested on."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sorilab.corpora.example import Example
from sorilab.data.splicing import Phrase, Splicer
from sorilab.data.windows import Stream, Window
from sorilab.errors import refuse_if_any, some_of
from sorilab.none_of_these import OTHER
from sorilab.ordering import once_each
from sorilab.runtime.spotter import Spotter
from sorilab.terminal import log

LATEST_FIND_SECONDS = 1.0
_CUT_OFF = 0.05, 0.1
"""The shares of its start and its end that a phrase may lose at a window's edge."""
KEPT_SHARE = 1 - sum(_CUT_OFF)
_PART = 0.2, 0.55
"""How much of a phrase may be heard and not be the phrase."""
_FEWEST_DRAWS, _MOST_DRAWS, _WINDOWS_OF_A_PHRASE = 3, 40, 400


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
            yield [self._window(name, speaker, stream, x, is_running_speech=True) for x in ends]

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
