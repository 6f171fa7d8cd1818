"""The speakers whom a model knows now: with its later enrolments, and any calibration."""

import contextlib
import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sorilab.runtime.audio.examples import Example
from sorilab.runtime.calibrations import Calibration, Calibrations, Scoring, Verifier
from sorilab.runtime.enrolments import Enrolment, Enrolments, entry_of
from sorilab.runtime.errors import UserError
from sorilab.runtime.protocol import Deployment, NoReadyVerifier
from sorilab.runtime.recordings import (
    read_again,
    read_to_add_to,
    seconds_of_speech,
    sources_to_keep,
)
from sorilab.runtime.state import State, as_state, from_state, read_record
from sorilab.runtime.terminal import log
from sorilab.runtime.voiceprints import RATE, Voiceprint, shipped_backend

FEWEST_SECONDS = 1.0
"""Of speech in an enrolment."""
# Two short words show more of a voice than one that is as long.
_FEWEST_SECONDS_OF_SEVERAL = 0.6


@dataclass(frozen=True, eq=False)
class Speaker:
    """One who can be claimed: the `state` that their `verifier` knows them by."""

    name: str
    enrolment: Enrolment
    verifier: Verifier
    state: State

    @property
    def is_later(self) -> bool:
        """Whether they are not from the run's own corpus."""
        return bool(self.enrolment.id)

    @property
    def is_validated(self) -> bool:
        """Whether their verifier's trials are of the place where they enrolled."""
        return not self.is_later or self.verifier.calibrated


@dataclass(frozen=True)
class _Calibrated:
    file: Path | None
    stored: Calibration
    kept: Verifier
    current: Verifier


class EnrolledSpeakers:
    """Every enrolment is also kept as the trained model learnt it, so no calibration loses one."""

    def __init__(self, model: Deployment) -> None:
        self.model, self.trained = model, Verifier(model.scorer, model.held_out)
        self.backend = model.backend or shipped_backend()
        self.enrolments = Enrolments(model.store, model.classes, model.later)
        self.calibrations = Calibrations(model.store)
        self._opened: _Calibrated | None = None
        self._recovered: dict[str, Voiceprint] = {}

    @property
    def verifier(self) -> Verifier:
        """The one for new enrolments."""
        return calibrated.current if (calibrated := self._calibrated()) else self.trained

    def speaker(self, name: str) -> Speaker:
        """It reads nobody else's file."""
        if (enrolment := self.enrolments.get(name)) is None:
            raise UserError(f"'{name}' is not enrolled; `sorilab speakers RUN` lists who is.")
        return self._speaker(name, enrolment, self._calibrated())

    def speakers(self) -> list[Speaker]:
        calibrated = self._calibrated()
        return [self._speaker(*each, calibrated) for each in self.enrolments.all().items()]

    def voiceprint(self, speaker: Speaker) -> Voiceprint | None:
        """A later enrolment that has none gets it from its recordings, if they are at hand."""
        own = speaker.enrolment
        if self.model.is_ready:
            return read_record(Voiceprint, own.state, f"The enrolment of '{speaker.name}'")
        if not speaker.is_later:
            return self.model.voiceprints.get(speaker.name)
        if own.voiceprint is None and own.sources and own.id not in self._recovered:
            with contextlib.suppress(NoReadyVerifier):
                self.model.scorer.require_ready()
                if clips := read_again(own.sources, self.model, speaker.name):
                    self._recovered[own.id] = self.model.scorer.voiceprint(clips)
        return own.voiceprint or self._recovered.get(own.id)

    def enrol(self, name: str, clips: Sequence[Example], add: bool) -> float:
        """Returns the enrolment's seconds of speech."""
        model, earlier = self.model, self.speaker(name) if add else None
        whole, sources, voiceprint = list(clips), sources_to_keep(clips), None
        if earlier:
            sources = sources and earlier.enrolment.sources and earlier.enrolment.sources + sources
            if not model.is_ready:
                whole = read_to_add_to(earlier.enrolment.sources, model, name) + whole
        try:
            voiceprint = model.scorer.voiceprint(clips)
        except NoReadyVerifier as error:
            log.warning("%s", error)
        if voiceprint and earlier and (first := self.voiceprint(earlier)):
            voiceprint = first + voiceprint
        seconds = voiceprint.seconds if voiceprint else sum(seconds_of_speech(whole, model))
        are_several = any(
            not np.array_equal(x.render(RATE), whole[0].render(RATE)) for x in whole[1:]
        )
        if seconds < (_FEWEST_SECONDS_OF_SEVERAL if are_several else FEWEST_SECONDS):
            raise UserError(
                f"These recordings hold {int(10 * seconds) / 10} s of speech, which is too little "
                f"to know a voice by. Give at least {FEWEST_SECONDS:g} s; five words are better."
            )
        state, voices = as_state(voiceprint) if model.is_ready else self.trained.embed(whole), {}
        if (calibrated := self._calibrated()) and calibrated.stored.relearnt:
            voices[calibrated.stored.id] = {"state": calibrated.current.embed(whole)}
        self.enrolments.put(
            name, Enrolment(state, uuid.uuid4().hex, sources, voices, seconds, voiceprint)
        )
        self.calibrations.keep_only({each.id for each in self.enrolments.all().values()})
        return seconds

    def remove(self, name: str) -> None:
        """Their model goes from every calibration too, as it is personal data."""
        others = {each.id for key, each in self.enrolments.all().items() if key != name}
        self.calibrations.keep_only(others)
        self.enrolments.put(name, None)

    def packed(self, speakers: Sequence[Speaker], portable: Callable[[State], State]) -> Deployment:
        """The model with all this inside it, each voice made `portable`, and no file's path."""
        calibrated, later, calibration = self._calibrated(), [], None
        for each in (speaker for speaker in speakers if speaker.is_later):
            voices, own = {}, each.enrolment
            if calibrated and each.verifier is calibrated.current:
                voices[calibrated.stored.id] = {"state": portable(each.state)}
            kept = replace(own, state=portable(own.state), sources=[], voices=voices)
            later.append(entry_of(each.name, replace(kept, voiceprint=self.voiceprint(each))))
        if calibrated:
            kept_scoring, relearnt = (
                each and Scoring(each.held_out, [*map(portable, each.cohort)])
                for each in (calibrated.stored.kept, calibrated.stored.relearnt)
            )
            calibration = as_state(calibrated.stored) | {"voices": {}, "speakers": []}
            calibration |= {"kept": as_state(kept_scoring), "relearnt": as_state(relearnt)}
        classes = {x.name: portable(x.enrolment.state) for x in speakers if not x.is_later}
        return replace(
            self.model,
            classes=classes,
            voiceprints={k: x for k, x in self.model.voiceprints.items() if k in classes},
            background=[x.name for x in speakers if x.name in self.model.background],
            backend=self.backend,
            later=later,
            calibration=calibration,
        )

    def _calibrated(self) -> _Calibrated | None:
        """Looked for each time, as another process may have calibrated, or undone that."""
        opened, file = self._opened, self.calibrations.newest()
        if file is None and not self.model.calibration:
            return None
        if opened is None or opened.file != file:
            brought = self.model.calibration or {}
            stored = self.calibrations.load(file) if file else from_state(Calibration, brought)
            verifiers = stored.verifiers(self.model.scorer)
            self._opened = opened = _Calibrated(file, stored, *verifiers)
        return opened

    def _speaker(self, name: str, own: Enrolment, calibrated: _Calibrated | None) -> Speaker:
        # The run's own speakers were enrolled on its own audio, and keep its own threshold.
        if calibrated is None or (self.trained.held_out and not own.id):
            return Speaker(name, own, self.trained, own.state)
        stored = calibrated.stored
        if voice := own.voices.get(stored.id) or stored.voices.get(own.id):
            return Speaker(name, own, calibrated.current, voice["state"])
        return Speaker(name, own, calibrated.kept, own.state)


def by_verifier(speakers: Sequence[Speaker]) -> dict[Verifier, list[Speaker]]:
    groups = defaultdict(list)
    for speaker in speakers:
        groups[speaker.verifier].append(speaker)
    return groups
