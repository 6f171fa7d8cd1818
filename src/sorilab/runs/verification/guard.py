"""Failing closed: finding where a threshold does not hold, and keeping its promise another way.

On new microphones or words, enrolment learns what is new, and anyone who shares it scores high.
But then they score as high against everyone else who enrolled there. So a claim must stand out
from the clip's scores against those peers, as an impostor's would only at the rate asked.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from sorilab.data import Clip
from sorilab.models.model import REJECTED
from sorilab.runs.verification.verifier import Verifier, Voice, mean_and_deviation

FEWEST_PEERS, _MOST_PEERS = 3, 40
# Within one corpus, up to 4 % of enrolment clips pass a threshold that was set for 1 %.
_CHECKED_RATE, _ALARMING_RATE, _FEWEST_PASSES = 1, 5, 3
# How much further a speaker may lie from their peers than the peers lie from each other.
_PEER_DISTANCE = 1.6
# Strangers pass the peers' threshold up to three times as often as Student's t says.
_PEERS_TO_VOUCH, _CAUTION = 8, 3
_LOWEST_RATE = 0.01
_CURE = "`sorilab calibrate RUN CORPUS`, on recordings of about ten local speakers, sets it anew."


@dataclass(frozen=True)
class Verdict:
    """True if accepted, which is when `score` is above `threshold`."""

    accepted: bool
    score: float
    threshold: float
    reason: str = ""
    """Why the run's own threshold was not trusted for this trial; empty if it was."""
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


def scores_of(
    clips: Sequence[Clip], names: Sequence[str], speakers: Mapping[str, Speaker]
) -> np.ndarray:
    """[clips, names]. Those named share one verifier."""
    states = [speakers[name].voice.state for name in names]
    return speakers[names[0]].verifier.scores(clips, states)


def judge(
    clips: Sequence[Clip],
    heard: np.ndarray,
    claimed: Sequence[str],
    speakers: Mapping[str, Speaker],
    false_accept: float | None,
) -> list[dict[str, Verdict]]:
    """Each clip's verdict on each claim. `heard` is the clips' acoustic profiles."""
    verifier = speakers[claimed[0]].verifier
    held_out, acoustics = verifier.held_out, verifier.acoustics
    assert held_out is not None
    threshold = held_out.threshold(false_accept)
    rate = held_out.rates(threshold).false_accepts if false_accept is None else false_accept
    rate = max(rate, _CHECKED_RATE if false_accept is None else _LOWEST_RATE)

    odd = [bool(acoustics and acoustics.is_unlike(each[None])) for each in heard]
    passing = _passing_share(speakers, held_out.threshold(_CHECKED_RATE))
    doubts = {name: _doubt(speakers[name], passing) for name in claimed}
    peers = {
        name: _local_peers(name, speakers) if doubts[name] else _others(name, speakers) * any(odd)
        for name in claimed
    }
    # This threshold is from a weaker twin of the system, and can be far too high.
    vouching = {
        name: local
        for name in claimed
        if held_out.smooths_tail and len(local := _local_peers(name, speakers)) >= _PEERS_TO_VOUCH
    }
    names = list(dict.fromkeys([*claimed, *itertools.chain(*peers.values(), *vouching.values())]))
    scores = dict(zip(names, scores_of(clips, names, speakers).T, strict=True))

    verdicts: list[dict[str, Verdict]] = [{} for _ in clips]
    for name in claimed:
        bars = _peer_thresholds([scores[each] for each in peers[name]], len(clips), rate)
        lower = [scores[each] for each in vouching.get(name, ())]
        usual = np.minimum(_peer_thresholds(lower, len(clips), rate / _CAUTION), threshold)
        for index, score in enumerate(scores[name].tolist()):
            doubt = doubts[name] or ("This recording is unlike" if odd[index] else "")
            own = max(threshold, float(bars[index])) if doubt else float(usual[index])
            verdicts[index][name] = Verdict(
                score > own and score != REJECTED,
                score,
                own,
                doubt and _reason(doubt, len(peers[name]) >= FEWEST_PEERS),
                None if doubt else float(held_out.llr(score)),
            )
    return verdicts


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


def _reason(doubt: str, has_peers: bool) -> str:
    outcome = (
        "Claims must also stand out from the other speakers enrolled here, so more are missed."
        if has_peers
        else f"Claims are rejected until {FEWEST_PEERS + 1} speakers have enrolled on such audio."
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
    mean, deviation = mean_and_deviation(table)
    reach = special.stdtrit(count - 1, 1 - rate / 100) * math.sqrt(1 + 1 / count)
    # Scores are seldom normal; their own order guards against a long tail.
    ranked = np.quantile(table, 1 - rate / 100, axis=1, method="higher")
    return np.maximum((mean + reach * deviation)[:, 0], ranked)
