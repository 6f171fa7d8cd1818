"""A checkpoint's system, as the runtime's `Scorer`."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from sorilab.data import Example
from sorilab.data.clips import too_short
from sorilab.downloads.weights import CAMPPLUS, Unavailable
from sorilab.models.ready_verifier import ReadyVerifier, voiceprint_of
from sorilab.runs.fitting import later_fitter
from sorilab.runs.system import System
from sorilab.runtime.audio.pauses import seconds_of
from sorilab.runtime.decoding.grammar import Grammar
from sorilab.runtime.protocol import SYNTHETIC, Deployment, NoReadyVerifier
from sorilab.runtime.spotter import leading_phrases
from sorilab.runtime.state import State, from_state
from sorilab.runtime.templates import Templates
from sorilab.runtime.terminal import log
from sorilab.runtime.thresholds import HeldOut
from sorilab.runtime.voiceprints import Voiceprint
from sorilab.stored.checkpoint import Checkpoint


class SystemScorer:
    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint, self.system = checkpoint, System.restored(checkpoint)
        self.rate, self.channel = self.system.frontend.rate, self.system.config.audio.channel

    @classmethod
    def of_run(cls, run: Path, trust_code: bool = False) -> Self:
        scorer = cls(Checkpoint.load(run, trust_code))
        if scorer.checkpoint.synthetic:
            log.warning("%s", SYNTHETIC)
        # Load the kernels now, so that the first answer is as quick as the rest.
        frontend = scorer.system.frontend
        frontend.finish(frontend.extract_frames([np.ones(8000)])[0])
        return scorer

    def deployment(self, run: Path) -> Deployment:
        stored, system = self.checkpoint, self.system
        return Deployment(
            scorer=self,
            store=stored.store(run),
            enrols=system.task.goal.enrols,
            labels=bool(system.task.goal.column),
            classes=system.model.enrolled,
            raw_rate=system.config.audio.raw_rate,
            surroundings=system.surroundings,
            held_out=from_state(HeldOut, stored.held_out) if stored.held_out else None,
            is_ready=type(system.model) is ReadyVerifier,
            voiceprints=stored.voiceprints,
            background=stored.speakers if system.task.goal.open_set else [],
            confidences=stored.confidences,
            none_confidences=stored.none_confidences,
            odds=stored.odds,
            listen_threshold=stored.listen_threshold,
            audio_rate=stored.audio_rate,
            connected=not system.task.goal.enrols and system.model.decodes_sentences,
            spotter=system.spotter,
            templates=from_state(Templates, stored.templates) if stored.templates else None,
        )

    def too_short(self, recordings: Sequence[Example], least_seconds: float = 0) -> list[str]:
        if type(self.system.model) is ReadyVerifier:
            # It embeds the recordings together, so their own frames would be wasted.
            least = max(least_seconds, self.system.frontend.window_ms / 1000)
            return [
                f"{x.name}: too short, under {least:g} s" * (seconds_of(x) < least)
                for x in recordings
            ]
        frames = round(least_seconds * self.rate / self.system.frontend.hop)
        needed = max(self.system.model.shortest_clip(), frames)
        return [too_short(x, needed) * (x.length < needed) for x in self.system.clips(recordings)]

    def transcribe(self, recordings: Sequence[Example]) -> list[str]:
        return self.system.answers(self.system.clips(recordings))

    def confidences(self, recordings: Sequence[Example]) -> np.ndarray:
        clips = self.system.compensation.prepared(self.system.clips(recordings))
        return self.system.task.confidences(self.system.model, clips)

    def limited_to(self, grammar: Grammar) -> Self:
        other, limited = copy.copy(self), self.system.model.limited_to(grammar)
        other.system = replace(self.system, model=limited).with_classes(limited.enrolled)
        return other

    def spot(self, windows: Sequence[Example]) -> list[tuple[str, float]]:
        model = self.system.model
        phrases, leads = leading_phrases([*model.enrolled], model.score(self.system.clips(windows)))
        return list(zip(phrases, leads.tolist(), strict=True))

    def word_frames(self, recordings: Sequence[Example]) -> list[Any]:
        clips = self.system.compensation.prepared(self.system.clips(recordings))
        return [*map(self.system.model.word_frames, clips)]

    def embeddings(self, recordings: Sequence[Example]) -> np.ndarray | None:
        clips = self.system.compensation.prepared(self.system.clips(recordings))
        return self.system.model.embed(clips)

    def enrol(
        self, speakers: Mapping[str, Sequence[Example]], copies: bool = True
    ) -> dict[str, State]:
        """With `copies`, from augmented ones too, if the run enrolled from such."""
        system, model = self.system, self.system.model.with_classes({})
        classes = {
            name: system.clips(
                system.augmenter.for_enrolment(own, system.task.goal) if copies else own
            )
            for name, own in speakers.items()
        }
        later_fitter(system.config).run(model, model.enrol(classes))
        return model.enrolled

    def score(self, recordings: Sequence[Example], speakers: Sequence[State]) -> np.ndarray:
        model = self.system.model.with_classes({str(n): x for n, x in enumerate(speakers)})
        return model.score(self.system.compensation.prepared(self.system.clips(recordings)))

    def require_ready(self) -> None:
        try:
            CAMPPLUS.path()
        except Unavailable as error:
            raise NoReadyVerifier(
                f"A later enrolment is verified by the ready verifier too, but {error} Or "
                "calibrate the run, and enrol again."
            ) from None

    def voiceprint(self, recordings: Sequence[Example]) -> Voiceprint:
        self.require_ready()
        return voiceprint_of(recordings, self.channel)

    def adapted(self, shared: State, frontend: State) -> Self:
        return type(self)(replace(self.checkpoint, shared=shared, frontend=frontend))
