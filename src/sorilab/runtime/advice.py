"""What a user is told on enrolling: what to expect, and what would help."""

from sorilab.runtime.guard import Speaker
from sorilab.runtime.stand_ins import RATE

_ENOUGH_RECORDINGS = 10


def advice_for(speaker: Speaker) -> str:
    verifier, stand_ins = speaker.verifier, speaker.voice.stand_ins
    if verifier.held_out is None or stand_ins is None:
        return "This run has no threshold, so `verify` will need one, or `sorilab calibrate`."
    own, usual = speaker.threshold(RATE), verifier.held_out.threshold(RATE)
    tried, missed = len(stand_ins.own), int((stand_ins.own <= own).sum())
    expected = (
        f"{missed} of {tried} clips of the enrolment, each left out in turn, would be rejected. "
        "Expect more misses on another day or microphone."
        if stand_ins.folds > 1
        else "One short recording is too little to check that on. Expect many misses."
    )
    if stand_ins.folds > 1 and missed == tried:
        expected += " As it stands, most true claims will fail."
    cures = [
        *["enrol on more words"] * (tried < _ENOUGH_RECORDINGS),
        "add recordings of another day",
        *["run `sorilab calibrate` on about ten local speakers"] * (not verifier.calibrated),
    ]
    return (
        f"For {RATE} % of false accepts, the threshold is {own:.4f}; the run's is {usual:.4f}. "
        f"{expected} To be missed less: {'; '.join(cures)}."
    )
