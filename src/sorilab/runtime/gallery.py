"""The speakers whom a model knows now: with its later enrolments, and any calibration."""

import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sorilab.corpora.example import Example
from sorilab.ordering import thinned
from sorilab.runtime.acoustics import seconds_of
from sorilab.runtime.calibrations import Calibration, Calibrations, Scoring
from sorilab.runtime.enrolments import Enrolment, Enrolments, entry_of
from sorilab.runtime.guard import ENOUGH_PEERS, Speaker
from sorilab.runtime.protocol import Deployment
from sorilab.runtime.recordings import read_again, sources_to_keep
from sorilab.runtime.stand_ins import StandIns
from sorilab.runtime.verifier import Verifier, Voice
from sorilab.state import State, as_state, from_state
from sorilab.terminal import log

_MOST_PROFILES = 20
_TRAINED = ""
"""The key, beside calibrations' ids, of what an enrolment learnt with the run as trained."""


@dataclass(frozen=True)
class _Calibrated:
    file: Path | None
    stored: Calibration
    kept: Verifier
    current: Verifier


class Gallery:
    """Every enrolment is also kept as the trained model learnt it, so no calibration loses one."""

    def __init__(self, model: Deployment) -> None:
        self.model, self.trained = model, Verifier(model.scorer, model.held_out, model.acoustics)
        self.enrolments = Enrolments(model.store, model.classes, model.later)
        self.calibrations = Calibrations(model.store)
        self._opened: _Calibrated | None = None
        self._recovered: dict[tuple[str, Verifier], StandIns | None] = {}

    @property
    def verifier(self) -> Verifier:
        """The one for new enrolments."""
        return calibrated.current if (calibrated := self._calibrated()) else self.trained

    def speakers(self, claimed: Iterable[str] = ()) -> dict[str, Speaker]:
        """Those `claimed` get their own thresholds, if an earlier release stored none."""
        calibrated, enrolments = self._calibrated(), self.enrolments.all()
        speakers = {name: self._speaker(x, calibrated) for name, x in enrolments.items()}
        if sum(bool(each.id) for each in enrolments.values()) > ENOUGH_PEERS:
            return speakers
        return speakers | {x: self._with_stand_ins(speakers[x], enrolments[x]) for x in claimed}

    def enrol(self, name: str, clips: Sequence[Example]) -> None:
        calibrated, others = self._calibrated(), self.enrolments.all()
        others.pop(name, None)
        plain = self.trained.voice(clips, {x.id: x.state for x in others.values() if x.id})
        voices = {_TRAINED: {k: x for k, x in as_state(plain).items() if k != "state"}}
        if calibrated:
            speakers = (self._speaker(each, calibrated) for each in others.values())
            earlier = _states(speakers, calibrated.current)
            voices[calibrated.stored.id] = as_state(calibrated.current.voice(clips, earlier))
        own = self.model.scorer.profiles(thinned(clips, _MOST_PROFILES))
        kept = own, sources_to_keep(clips), voices, seconds_of(clips)
        self.enrolments.put(name, Enrolment(plain.state, uuid.uuid4().hex, *kept))
        self.calibrations.keep_only({each.id for each in others.values()})

    def remove(self, name: str) -> None:
        """Their model goes from every calibration too, as it is personal data."""
        others = {each.id for key, each in self.enrolments.all().items() if key != name}
        self.calibrations.keep_only(others)
        self.enrolments.put(name, None)

    def add_calibration(self, calibration: Calibration, local: set[str], store: bool) -> list[str]:
        """`local` are those who calibrate. Returns the speakers who are best enrolled again."""
        _, current = calibration.verifiers(self.model.scorer)
        later = {name: each for name, each in self.enrolments.all().items() if each.id}
        if both := sorted(later.keys() & local):
            log.warning(
                "%s both calibrate and are enrolled, so will be missed more often than expected. "
                "Other speakers calibrate best.",
                ", ".join(both),
            )
        again = {x: read_again(each.sources, self.model, x) for x, each in later.items()}
        to_redo = [x for x, clips in again.items() if not clips and calibration.relearnt]
        if to_redo:
            log.warning(
                "The recordings of %s are not at hand. They stay enrolled with the trained "
                "background and a new threshold; enrol them again to use the new one.",
                ", ".join(to_redo),
            )
        if store:
            voices: dict[str, Voice] = {}
            for name, clips in again.items():
                if clips:
                    earlier = {key: voice.state for key, voice in voices.items()}
                    voices[later[name].id] = current.voice(clips, earlier)
            stored = {key: as_state(voice) for key, voice in voices.items()}
            self.calibrations.push(replace(calibration, voices=stored, speakers=sorted(local)))
        return to_redo

    def packed(self, portable: Callable[[State], State]) -> Deployment:
        """The model with all this inside it, each voice made `portable`, and no file's path."""
        enrolments, calibrated = self.enrolments.all(), self._calibrated()
        later, calibration = [], None
        for name, speaker in self.speakers(enrolments).items():
            if not (own := enrolments[name]).id:
                continue
            voice = as_state(replace(speaker.voice, state=portable(speaker.voice.state)))
            voices = {_TRAINED: own.voices.get(_TRAINED, {})}
            if speaker.verifier is self.trained:
                voices[_TRAINED] = {key: x for key, x in voice.items() if key != "state"}
            elif calibrated and speaker.verifier is calibrated.current:
                voices[calibrated.stored.id] = voice
            later.append(
                entry_of(name, replace(own, state=portable(own.state), sources=[], voices=voices))
            )
        if calibrated:
            kept, relearnt = (
                each and Scoring(each.held_out, [*map(portable, each.cohort)])
                for each in (calibrated.stored.kept, calibrated.stored.relearnt)
            )
            calibration = as_state(calibrated.stored) | {"voices": {}, "speakers": []}
            calibration |= {"kept": as_state(kept), "relearnt": as_state(relearnt)}
        classes = {name: portable(each.state) for name, each in enrolments.items() if not each.id}
        return replace(self.model, classes=classes, later=later, calibration=calibration)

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

    def _speaker(self, enrolment: Enrolment, calibrated: _Calibrated | None) -> Speaker:
        plain = {"state": enrolment.state, "as_impostor": {}} | enrolment.voices.get(_TRAINED, {})
        trained = Speaker(
            self.trained,
            from_state(Voice, plain),
            enrolment.id,
            enrolment.profiles,
            enrolment.seconds,
        )
        if calibrated is None or self._suits_only_the_trained(enrolment, calibrated):
            return trained
        stored = calibrated.stored
        if voice := enrolment.voices.get(stored.id) or stored.voices.get(enrolment.id):
            return replace(trained, verifier=calibrated.current, voice=from_state(Voice, voice))
        return replace(trained, verifier=calibrated.kept, voice=Voice(enrolment.state))

    def _with_stand_ins(self, speaker: Speaker, enrolment: Enrolment) -> Speaker:
        if speaker.voice.stand_ins or not enrolment.sources:
            return speaker
        if (key := (enrolment.id, speaker.verifier)) not in self._recovered:
            clips = read_again(enrolment.sources, self.model, enrolment.id)
            self._recovered[key] = speaker.verifier.stand_ins(clips) if clips else None
        return replace(speaker, voice=replace(speaker.voice, stand_ins=self._recovered[key]))

    def _suits_only_the_trained(self, enrolment: Enrolment, calibrated: _Calibrated) -> bool:
        """The run's own speakers were enrolled on its own audio, and keep its own threshold."""
        first, local = self.trained.acoustics, calibrated.kept.acoustics
        if self.trained.held_out is None:
            return False
        if not enrolment.id:
            return True
        own = enrolment.profiles
        if own is None or first is None or local is None:
            return False
        return local.is_unlike(own) and not first.is_unlike(own)


def _states(speakers: Iterable[Speaker], verifier: Verifier) -> Mapping[str, State]:
    return {x.id: x.voice.state for x in speakers if x.id and x.verifier is verifier}
