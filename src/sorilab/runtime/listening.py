"""Choosing how a model listens, and what it accepts."""

from collections.abc import Callable, Sequence

import numpy as np

from sorilab.corpora.example import Example
from sorilab.errors import UserError
from sorilab.runtime import rejection
from sorilab.runtime.decider import Claim, Decider, turn_threshold
from sorilab.runtime.gallery import Gallery
from sorilab.runtime.listener import Listener
from sorilab.runtime.protocol import Deployment
from sorilab.runtime.recordings import too_short, warn_of_a_low_rate
from sorilab.runtime.speaker_listener import UNKNOWN, SpeakerListener
from sorilab.runtime.utterance_listener import UtteranceListener
from sorilab.runtime.verdicts import USUAL_RATE
from sorilab.runtime.window_listener import WindowListener

# The usual rate is of clean clips. Under noise, it would turn away a quarter of the words.
_FALSE_REJECT = 1


def _usual_false_reject(model: Deployment) -> float | None:
    return _FALSE_REJECT if not model.enrols and model.none_confidences is None else None


def usual_threshold(gallery: Gallery) -> float | None:
    """What a find's confidence must pass. For a speaker, the ready verifier may object."""
    if spotter := (model := gallery.model).spotter:
        return spotter.threshold
    if model.is_ready:
        return turn_threshold(len(gallery.enrolments.all()))
    if held_out := gallery.verifier.held_out:
        return held_out.threshold(max(USUAL_RATE, held_out.lowest_rate))
    rate = _usual_false_reject(model)
    return rejection.confidence_threshold(model.confidences, rate, model.none_confidences)


def listener_for(
    gallery: Gallery,
    answer_to: Callable[[Sequence[Example], float | None], rejection.Answer],
    rate: int,
    threshold: float | None,
    false_reject: float | None,
    unknown: bool,
) -> Listener:
    model = gallery.model
    if unknown and not model.enrols:
        raise UserError("Only a run of speakers can mark strangers as unknown.")
    if unknown and gallery.enrolments.has(UNKNOWN):
        raise UserError(f"A speaker is enrolled as '{UNKNOWN}', so strangers cannot be marked so.")
    warn_of_a_low_rate("The stream", rate, model)
    if threshold is not None and (false_reject is not None or np.isnan(threshold)):
        raise UserError("Give a number as the threshold, or a false-reject rate, but not both.")
    if spotter := model.spotter:
        if false_reject is not None:
            raise UserError("A spotter's threshold is set by false alarms; give a threshold.")
        own = spotter.threshold if threshold is None else threshold
        return WindowListener(model.scorer, spotter, rate, own)
    false_reject = _usual_false_reject(model) if false_reject is None else false_reject
    usual = rejection.confidence_threshold(model.confidences, false_reject)
    if threshold is None and usual is None and usual_threshold(gallery) is None:
        raise UserError(f"{rejection.NOTHING_TO_REJECT_BY} Or give a threshold.")

    def judge(heard: Example) -> tuple[str, float] | None:
        clips = model.surroundings.cut([heard], model.scorer.channel)
        if too_short(clips, model)[0]:
            return None
        if model.enrols and threshold is not None:
            best, score, _ = Decider(gallery).likeliest(claim := Claim(clips, model))
            reason = rejection.NO_VOICE * (not claim.seconds)
            answer = rejection.Answer(best.name, score, threshold, score > threshold, reason)
        elif model.enrols:
            answer = Decider(gallery).answer(Claim(clips, model), false_reject, is_turn=True)
        else:
            answer = answer_to(clips, false_reject)
        if answer.reason == rejection.NO_VOICE:
            return None
        passes = answer.accepted if threshold is None else answer.confidence > threshold
        if threshold == -np.inf or (passes and answer.best):
            return answer.best, answer.confidence
        return (UNKNOWN, answer.confidence) if unknown else None

    if model.enrols:
        return SpeakerListener(model, gallery.backend, rate, judge)
    return UtteranceListener(model, rate, judge)
