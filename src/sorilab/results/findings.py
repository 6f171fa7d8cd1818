"""What an audit finds, and how it is told."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from sorilab.runtime.errors import some_of
from sorilab.runtime.ordering import distinct

WRONG_TEXT, WRONG_SPEAKER, SAME_VOICE = "wrong text", "wrong speaker", "same voice"
WRONG_LABEL, UNREADABLE = "wrong label", "unreadable"
DUPLICATE, LEAK = "near-duplicate", "near-duplicate across splits"
CLIPPED, CUT_OFF, NO_SPEECH = "clipped", "cut off", "no speech"
COLUMNS = ("path", "finding", "suggestion", "score")
_TOLD = {
    UNREADABLE: "are missing, or cannot be used",
    WRONG_TEXT: "sound like another text",
    WRONG_LABEL: "sound like another label",
    WRONG_SPEAKER: "sound like another speaker",
    LEAK: "are copies of a clip in another split",
    DUPLICATE: "are copies of another clip",
    NO_SPEECH: "hold no speech",
    CUT_OFF: "are cut off",
    CLIPPED: "are clipped",
}
_PATTERN_SHARE, _FEWEST_IN_A_PATTERN = 0.2, 5


@dataclass(frozen=True)
class Finding:
    """Of one utterance, by its name. `score` is from 0 to 1, and ranks findings of one kind."""

    name: str
    speaker: str
    text: str
    kind: str
    suggestion: str
    score: float


@dataclass(frozen=True)
class Audit:
    findings: list[Finding]
    clips: dict[str, int]
    """Of each speaker."""
    words: list[str]
    notes: list[str]
    """What could not be checked."""

    def table(self) -> pd.DataFrame:
        rows = [(x.name, x.kind, x.suggestion, round(x.score, 4)) for x in self.findings]
        return pd.DataFrame(rows, columns=list(COLUMNS))

    def headline(self) -> str:
        doubted = len({finding.name for finding in self.findings})
        return f"{doubted or 'None'} of {sum(self.clips.values())} clips are in doubt."

    def sentences(self) -> list[str]:
        """A speaker's many findings of one kind are one sentence, and so are all the others."""
        groups = defaultdict(list)
        for each in self.findings:
            groups[each.kind, each.speaker].append(each)
        told: list[str] = []
        rest: dict[str, list[Finding]] = defaultdict(list)
        for (kind, speaker), own in sorted(groups.items(), key=lambda each: -len(each[1])):
            if kind == SAME_VOICE:
                told.append(f"{speaker} and {own[0].suggestion} sound like one voice")
            elif len(own) >= max(_PATTERN_SHARE * self.clips[speaker], _FEWEST_IN_A_PATTERN):
                told.append(
                    f"{speaker}: " * bool(speaker) + self._pattern(own, self.clips[speaker])
                )
            else:
                rest[kind] += own
        for kind in filter(rest.get, _TOLD):
            own = sorted(rest[kind], key=lambda each: -each.score)
            shown = [x.name + f" ({x.suggestion})" * bool(x.suggestion) for x in own]
            told.append(f"{len(own)} clip(s) {_TOLD[kind]}: {some_of(shown)}")
        return told

    def _pattern(self, own: Sequence[Finding], clips: int) -> str:
        opening = f"{len(own)} of {clips} clips"
        if own[0].kind == WRONG_SPEAKER:
            return f"{opening} sound like {some_of(distinct(each.suggestion for each in own))}"
        if own[0].kind != WRONG_TEXT:
            return f"{opening} {_TOLD[own[0].kind]}"
        places = {word: index for index, word in enumerate(self.words)}
        steps = Counter(
            (places[x.suggestion] - places[x.text]) % len(places)
            for x in own
            if x.text in places and x.suggestion in places
        )
        for step, name in ((1, "next"), (len(places) - 1, "previous")):
            if len(places) > 2 and (count := steps[step]) > 0.7 * len(own):
                rest = f", and {len(own) - count} like others" * (count < len(own))
                return f"{count} of {clips} clips sound like the {name} word{rest}"
        swaps = Counter(f"'{each.text}' like '{each.suggestion}'" for each in own)
        return f"{opening} sound like other words: {some_of([x for x, _ in swaps.most_common()])}"
