"""Failing closed: finding where a threshold does not hold, and keeping its promise another way.

On new microphones or words, enrolment learns what is new, and anyone who shares it scores high.
But then they score as high against everyone else who enrolled there. So a claim must stand out
from the clip's scores against those peers, as an impostor's would only at the rate asked. Where
the peers are few, the enrolment's own threshold serves as well.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sorilab.corpora.example import Example
from sorilab.results.operating_points import HeldOut
from sorilab.runtime.cohorts import mean_and_deviation
from sorilab.runtime.refusals import REJECTED
from sorilab.runtime.student_t import t_quantile
from sorilab.runtime.verifier import Verifier, Voice

FEWEST_PEERS, ENOUGH_PEERS, _MOST_PEERS = 3, 8, 40
# Within one corpus, up to 4 % of enrolment clips pass a threshold that was set for 1 %.
_CHECKED_RATE, _ALARMING_RATE, _FEWEST_PASSES = 1, 5, 3
# How much further a speaker may lie from their peers than the peers lie from each other.
_PEER_DISTANCE = 1.6
# Strangers pass the peers' threshold up to three times as often as Student's t says.
_CAUTION = 3
_LOWEST_RATE = 0.01
_CURE = "`sorilab calibrate RUN CORPUS`, on recordings of about ten local speakers, sets it anew."


@dataclass(frozen=True)
class Verdict:
    """True if accepted, which is when a voice was heard and `score` is above `threshold`."""

    accepted: bool
    score: float
    threshold: float
    reason: str = ""
    """That no voice was heard, or how the audio is unlike the run's own; else empty."""
    llr: float | None = None
    """The log likelihood ratio of the claim, where the run's held-out trials can vouch for it."""

    def __bool__(self) -> bool:
        return self.accepted


@dataclass(frozen=True, eq=False)
class Speaker:
    """One who can be claimed. `id` is empty for those enrolled from the run's own corpus."""

    verifier: Verifier
    voice: Voice
    id: str = ""
    profiles: np.ndarray | None = None
    seconds: float = 0.0

    @property
    def held_out(self) -> HeldOut:
        assert self.verifier.held_out is not None
        return self.verifier.held_out

    def threshold(self, false_accept: float | None, doubted: bool = False) -> float:
        """Their own, which is never below the verifier's. Peers may move it for a trial."""
        verifier, stand_ins = self.verifier, self.voice.stand_ins
        usual = self.held_out.threshold(false_accept)
        doubted = doubted or bool(_doubt(self, passing=0))
        if stand_ins is None or (verifier.calibrated and not doubted):
            return usual
        novelty = math.inf
        if verifier.acoustics and self.profiles is not None and not doubted:
            novelty = verifier.acoustics.novelty(self.profiles)
        rate = _rate(self.held_out, false_accept)
        return max(usual, stand_ins.threshold(self.held_out, rate, novelty))


def scores_of(
    clips: Sequence[Example], names: Sequence[str], speakers: Mapping[str, Speaker]
) -> np.ndarray:
    """[clips, names]. Those named share one verifier."""
    states = [speakers[name].voice.state for name in names]
    return speakers[names[0]].verifier.scores(clips, states)


def judge(
    clips: Sequence[Example],
    heard: np.ndarray,
    claimed: Sequence[str],
    speakers: Mapping[str, Speaker],
    false_accept: float | None,
) -> list[dict[str, Verdict]]:
    """Each clip's verdict on each claim. `heard` is the clips' acoustic profiles."""
    first = speakers[claimed[0]]
    acoustics, verdicts = first.verifier.acoustics, [dict[str, Verdict]() for _ in clips]
    unlike = np.array([bool(acoustics and acoustics.is_unlike(each[None])) for each in heard])
    passing = _passing_share(speakers, first.held_out.threshold(_CHECKED_RATE))
    # Apart, as only the odd clips need scores against everyone.
    for odd in np.unique(unlike).tolist():
        places = np.flatnonzero(unlike == odd).tolist()
        guards = [_Guard.of(name, speakers, passing, odd) for name in claimed]
        names = list(dict.fromkeys(itertools.chain(claimed, *(x.local + x.others for x in guards))))
        table = scores_of([clips[each] for each in places], names, speakers)
        scores = dict(zip(names, table.T, strict=True))
        for guard in guards:
            for place, verdict in zip(places, guard.verdicts(scores, false_accept), strict=True):
                verdicts[place][guard.name] = verdict
    return verdicts


@dataclass(frozen=True)
class _Guard:
    """What the claims on one speaker are held against."""

    name: str
    speaker: Speaker
    doubt: str
    odd: bool
    """Whether the clips are unlike the audio that the threshold was set on."""
    stands_alone: bool
    """Whether the peers are so few that the enrolment's own threshold counts."""
    local: list[str]
    others: list[str]
    """Only those peers who are needed, as each must be scored."""
    least: float
    """A threshold that the local peers' own enrolment clips seldom pass."""

    @classmethod
    def of(cls, name: str, speakers: Mapping[str, Speaker], passing: float, odd: bool) -> Self:
        speaker, local = speakers[name], _local_peers(name, speakers)
        doubt, few = _doubt(speaker, passing), len(local) < ENOUGH_PEERS
        alone = few and speaker.voice.stand_ins is not None
        # Such a threshold is from a weaker copy of the system, and can be far too high.
        vouch = not few and speaker.held_out.smooths_tail and not odd
        local = local if doubt or alone or vouch else []
        others = _others(name, speakers) if odd and not doubt else []
        return cls(
            name, speaker, doubt, odd, alone, local, others, _least(speaker, local, speakers)
        )

    def verdicts(self, scores: Mapping[str, np.ndarray], asked: float | None) -> Iterator[Verdict]:
        held_out, own = self.speaker.held_out, scores[self.name].tolist()
        doubt = self.doubt or ("This recording is unlike" if self.odd else "")
        for score, bar in zip(own, self._thresholds(scores, asked).tolist(), strict=True):
            raised = max(bar - held_out.threshold(asked), 0)
            yield Verdict(
                score > bar and score != REJECTED,
                score,
                bar,
                doubt and _reason(doubt, math.isfinite(bar)),
                None if doubt else float(held_out.llr(score - raised)),
            )

    def _thresholds(self, scores: Mapping[str, np.ndarray], asked: float | None) -> np.ndarray:
        held_out = self.speaker.held_out
        usual, rate = held_out.threshold(asked), _rate(held_out, asked)

        def among(peers: Sequence[str], rate: float) -> np.ndarray:
            return _peer_thresholds([scores[x] for x in peers], len(scores[self.name]), rate)

        if self.stands_alone:
            own = self.speaker.threshold(asked, bool(self.doubt))
            bars = among(self.local, rate).clip(usual, max(own, self.least))
        elif self.doubt:
            bars = np.maximum(among(self.local, rate), usual)
        else:
            bars = np.minimum(among(self.local, rate / _CAUTION), usual)
        return np.maximum(among(self.others, rate), bars) if self.odd and not self.doubt else bars


def _least(speaker: Speaker, peers: Sequence[str], speakers: Mapping[str, Speaker]) -> float:
    tried = [
        x for each in peers if (x := speakers[each].voice.as_impostor.get(speaker.id)) is not None
    ]
    if len(peers) < FEWEST_PEERS or not tried:
        return -math.inf
    return float(np.quantile(np.concatenate(tried), 1 - _ALARMING_RATE / 100))


def _rate(held_out: HeldOut, false_accept: float | None) -> float:
    """The percentage of false accepts to allow, also where equal errors were asked for."""
    if false_accept is None:
        return max(held_out.rates(held_out.threshold()).false_accepts, _CHECKED_RATE)
    return max(false_accept, _LOWEST_RATE)


def _passing_share(speakers: Mapping[str, Speaker], threshold: float) -> float:
    """The percentage of later enrolments' clips that pass for another of them."""
    ids = {each.id for each in speakers.values()}
    tried = [y for x in speakers.values() for key, y in x.voice.as_impostor.items() if key in ids]
    passed = np.concatenate([np.empty(0), *tried]) > threshold
    return 100 * float(passed.mean()) if passed.sum() >= _FEWEST_PASSES else 0


def _doubt(speaker: Speaker, passing: float) -> str:
    acoustics = speaker.verifier.acoustics
    if speaker.id and passing > _ALARMING_RATE:
        return "The speakers enrolled here often pass for each other, so their audio is unlike"
    if acoustics and speaker.profiles is not None and acoustics.is_unlike(speaker.profiles):
        return "The enrolment is unlike"
    if acoustics and speaker.seconds > acoustics.most_seconds:
        return f"At over {acoustics.most_seconds:.0f} s, the enrolment is far longer than"
    return ""


def _reason(doubt: str, has_threshold: bool) -> str:
    outcome = (
        "The threshold is raised to suit, so more claims are missed."
        if has_threshold
        else f"Claims are rejected until {FEWEST_PEERS + 1} speakers have enrolled on such audio, "
        "or this one enrols on it again."
    )
    return f"{doubt} the audio that the threshold was set on. {outcome} {_CURE}"


def _others(name: str, speakers: Mapping[str, Speaker]) -> list[str]:
    return [each for each in speakers if each != name][-_MOST_PEERS:]


def _local_peers(name: str, speakers: Mapping[str, Speaker]) -> list[str]:
    """The others who enrolled later, unless this speaker's audio is unlike theirs too."""
    peers = _others(name, {key: each for key, each in speakers.items() if each.id})
    acoustics, own = speakers[name].verifier.acoustics, speakers[name].profiles
    known = [x.mean(axis=0) for each in peers if (x := speakers[each].profiles) is not None]
    if acoustics is None or own is None or len(known) < FEWEST_PEERS:
        return peers
    points = np.array([own.mean(axis=0), *known]) @ acoustics.whitening
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    np.fill_diagonal(distances, np.inf)
    # To each one's nearest few, so that two sites in one run each count as their own.
    reach = np.sort(distances, axis=1)[:, : FEWEST_PEERS - 1].mean(axis=1)
    return peers if reach[0] <= _PEER_DISTANCE * np.median(reach[1:]) else []


def _peer_thresholds(scores: Sequence[np.ndarray], clips: int, rate: float) -> np.ndarray:
    """For each clip, what one more score like the peers' would pass `rate` percent of the time."""
    count = len(scores)
    if count < FEWEST_PEERS:
        return np.full(clips, math.inf)
    table = np.column_stack(scores)
    mean, deviation = np.transpose([*map(mean_and_deviation, table)])
    reach = t_quantile(count - 1, 1 - rate / 100) * math.sqrt(1 + 1 / count)
    # Scores are seldom normal; their own order guards against a long tail.
    ranked = np.quantile(table, 1 - rate / 100, axis=1, method="higher")
    return np.maximum(mean + reach * deviation, ranked)
