"""What the model's graph computes for a run of words, and for one of speakers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import torch

from sorilab.data import Example
from sorilab.frontends.torch_frontend import TorchClip, overridden_after
from sorilab.models.model import Model, exported
from sorilab.runs.scorer import SystemScorer
from sorilab.runs.system import System
from sorilab.runtime.calibrations import Verifier
from sorilab.runtime.cosines import Embedder, against_cohort
from sorilab.runtime.enrolled_speakers import EnrolledSpeakers, Speaker, by_verifier
from sorilab.runtime.errors import UserError, some_of
from sorilab.runtime.exported.container import SCORES
from sorilab.runtime.protocol import Deployment, NoReadyVerifier, Scorer
from sorilab.runtime.rejection import REJECTED, finite
from sorilab.runtime.state import State
from sorilab.runtime.terminal import log
from sorilab.runtime.verdicts import Decider, check_rate
from sorilab.runtime.vocabulary import Vocabulary

_NEVER = 1e30
"""A threshold that no score passes. JSON has no infinity."""


class Outputs:
    """Calling it on samples gives the graph's outputs, and notes in `contents` what each is."""

    def __init__(self, model: Deployment) -> None:
        self.model, self.system = model, _system(model.scorer)
        self.name = self.system.config.chosen("model")
        self.contents: dict[str, Any] = {}
        self._kept: dict[str, torch.Tensor] = {}

    def __call__(self, samples: torch.Tensor, *others: torch.Tensor) -> dict[str, torch.Tensor]:
        self._kept, at_rates = {}, dict(zip(self.other_rates, others, strict=True))
        clip = TorchClip(samples, self.model.scorer.rate, self.system.frontend, at_rates)
        with exported(self.system.model, self.name):
            scores = self.torch_scores(clip)[None]
            is_known = self.contents.keys() & {"embedders", "voiceprint"}
            if not is_known and (row := self.system.model.torch_embed(clip)) is not None:
                self.contents["embedding"] = self.keep(row)
        return {SCORES: scores} | self._kept

    @property
    def other_rates(self) -> list[int]:
        """Those of its members, and of a calibration's front-end."""
        models = (_system(each).model for each in self._scorers())
        return sorted(
            {x.rate for model in models for x in model.frontends()} - {self.model.scorer.rate}
        )

    def keep(self, tensor: torch.Tensor) -> str:
        self._kept[name := f"sorilab/{len(self._kept)}"] = _finite(tensor)
        return name

    def _scorers(self) -> list[Scorer]:
        return [self.model.scorer]

    def attaches_ready(self) -> bool:
        """Once traced, whether the file needs the ready verifier beside its model."""
        return False

    def torch_scores(self, clip: TorchClip) -> torch.Tensor:
        raise NotImplementedError

    def scores(self, clips: Sequence[Example]) -> np.ndarray:
        """What the run says that `torch_scores` should be, for one clip."""
        raise NotImplementedError

    def metadata(self) -> dict[str, Any]:
        """The `classes`, and what else a program without sorilab needs."""
        raise NotImplementedError

    def deployment(self) -> Deployment:
        """With all that the run's folder adds to it."""
        raise NotImplementedError


class WordOutputs(Outputs):
    def __init__(self, model: Deployment, false_accept: float | None) -> None:
        if false_accept is not None:
            raise UserError("A false-accept rate is for speakers, and this run knows none.")
        super().__init__(model)

    def torch_scores(self, clip: TorchClip) -> torch.Tensor:
        model, goal = self.system.model, self.system.task.goal
        kind = type(model) if goal.transcribes and not goal.spots else Model
        decoder = kind.torch_decoder(model, clip, self.keep)
        self.contents["decoder"] = decoder.stored()
        if self.model.templates:
            self.contents["word_frames"] = self.keep(model.torch_word_frames(clip))
        else:
            self.contents["cannot_enrol"] = (
                "labels are learnt only by training"
                if self.model.labels
                else f"{self.name} learns words only by training. model=pretrained on single words "
                "or phrases can enrol them"
            )
        return self._kept[decoder.main_output]

    def scores(self, clips: Sequence[Example]) -> np.ndarray:
        return finite(self.system.model.score(self.system.clips(clips))[0])

    def metadata(self) -> dict[str, Any]:
        return {"classes": [*self.model.classes]}

    def deployment(self) -> Deployment:
        later = Vocabulary(self.model).changes()
        model = replace(self.model, classes={x: {} for x in self.model.classes}, later=later)
        if later:
            log.warning(
                "Only sorilab, in Python or JavaScript, sees the words changed after training."
            )
        own = {"transcribe", "confidences"} & overridden_after(self.system.model, "torch_decoder")
        hooks = (getattr(self.system.task, each) for each in ("answers", "confidences"))
        own |= {hook.__name__ for hook in hooks if not hook.__module__.startswith("sorilab.")}
        if not own:
            return model
        self.contents["cannot_reject"] = cause = f"it lacks your own `{min(own)}`"
        log.warning("The file names the best class, and cannot reject: %s.", cause)
        return replace(
            model, confidences=None, none_confidences=None, odds=None, listen_threshold=None
        )


class SpeakerOutputs(Outputs):
    """A calibration may leave speakers on several scales. Scores are then likelihood ratios."""

    def __init__(self, model: Deployment, false_accept: float | None) -> None:
        super().__init__(model)
        self._gallery, self._false_accept = EnrolledSpeakers(model), false_accept
        self._decider = Decider(self._gallery)
        self._speakers = self._gallery.speakers()
        self._groups = by_verifier(self._speakers)
        self.contents["false_accept"] = false_accept
        if false_accept is not None:
            check_rate(false_accept)
            # A rate that cannot be promised is refused now, and not at the file's first claim.
            for speaker in self._speakers:
                if speaker.is_validated or self._gallery.voiceprint(speaker):
                    self._decider.threshold(speaker.name, false_accept)
        # By the identity of each state, its place among the voices that the graph scores.
        self._columns: dict[int, int] = {}

    def torch_scores(self, clip: TorchClip) -> torch.Tensor:
        self._columns, raw, embedders = {}, [], list[Embedder]()
        for scorer in self._scorers():
            system = _system(scorer)
            own, model = clip.through(system.frontend), system.model.requires_grad_(False)
            verifiers = [group for group in self._groups if group.scorer is scorer]
            states = {id(x): x for each in verifiers for x in [*self._states(each), *each.cohort]}
            self._columns |= {key: len(self._columns) + n for n, key in enumerate(states)}
            if states:
                raw.append(
                    model.with_classes({str(k): x for k, x in states.items()}).torch_score(own)
                )
            if not {"enrol", "score"} & overridden_after(model, "torch_embedder"):
                embedders += filter(None, [model.torch_embedder(own, self.keep)])
        nothing = clip.samples[:0]
        scores, parts = _finite(torch.cat(raw or [nothing])), []
        if self.model.is_ready:
            self.contents["voiceprint"] = self.keep(clip.frames[0])
        else:
            self._note_enrolling(embedders, scores)
        for group in self._groups:
            mine, cohort = (
                [self._columns[id(x)] for x in y] for y in (self._states(group), group.cohort)
            )
            measured = against_cohort(scores[mine], scores[cohort]) if cohort else scores[mine]
            parts.append(self._on_one_scale(group, measured))
        return torch.cat(parts or [nothing])

    def scores(self, clips: Sequence[Example]) -> np.ndarray:
        found = ((x, finite(x.scores(clips, self._states(x))[0])) for x in self._groups)
        return np.concatenate([np.empty(0)] + [self._on_one_scale(*each) for each in found])

    def metadata(self) -> dict[str, Any]:
        speakers = [x for own in self._groups.values() for x in own]
        entries: dict[str, Any] = {"classes": [speaker.name for speaker in speakers]}
        if not self.model.is_ready and not all(group.held_out for group in self._groups):
            return entries
        entries["thresholds"] = [*map(self._bare_threshold, speakers)]
        if unsafe := [
            x.name for x, y in zip(speakers, entries["thresholds"], strict=True) if y == _NEVER
        ]:
            log.warning(
                "A program without sorilab cannot verify %s safely, so the file's `thresholds` "
                "pass no claim on them. A run from `sorilab create` has no such limit.",
                some_of(unsafe),
            )
        elif len(set(entries["thresholds"])) == 1:
            entries["threshold"] = entries["thresholds"][0]
        return entries

    def deployment(self) -> Deployment:
        if "columns" not in self.contents:
            return self._gallery.packed(self._speakers, lambda state: state)
        return self._gallery.packed(self._speakers, lambda x: {"column": self._columns.get(id(x))})

    def attaches_ready(self) -> bool:
        needed = "embedders" in self.contents or any(map(self._gallery.voiceprint, self._speakers))
        if self.model.is_ready or not needed:
            return False
        try:
            self.model.scorer.require_ready()
        except NoReadyVerifier as error:
            log.warning("The file will verify nobody who enrols later. %s", error)
            return False
        return True

    def _bare_threshold(self, speaker: Speaker) -> float:
        """For a program that has only the scores, and so cannot ask the ready verifier."""
        if self.model.is_ready:
            return self._decider.threshold(None, self._false_accept)
        held_out, rate = speaker.verifier.held_out, check_rate(self._false_accept)
        if held_out is None or not speaker.is_validated or rate < held_out.lowest_rate:
            return _NEVER
        return self._on_one_scale(speaker.verifier, held_out.threshold(rate))

    def _scorers(self) -> list[Scorer]:
        return list(dict.fromkeys([self.model.scorer, self._gallery.verifier.scorer]))

    def _note_enrolling(self, embedders: list[Embedder], scores: torch.Tensor) -> None:
        augmenter = self.system.augmenter
        if embedders and not (augmenter.enrol_copies and augmenter.effects):
            self.contents["embedders"] = embedders
            return
        if not self._groups:
            raise UserError("nobody is enrolled in it, and its file could enrol nobody")
        cause = "enrols from augmented copies" if embedders else "learns a voice only by training"
        self.contents["columns"] = self.keep(scores)
        self.contents["cannot_enrol"] = f"{self.name} {cause}, so enrol in its run and export again"

    def _states(self, verifier: Verifier) -> list[State]:
        return [each.state for each in self._groups[verifier]]

    def _on_one_scale(self, verifier: Verifier, scores: Any) -> Any:
        """In numbers, arrays or tensors. A refused trial stays refused."""
        if len(self._groups) == 1 or verifier.held_out is None:
            return scores
        slope, offset = verifier.held_out.llr_line()
        ratios = max(slope, 1e-6) * scores + offset
        return ratios * (scores > REJECTED) + REJECTED * (scores <= REJECTED)


def _finite(scores: torch.Tensor) -> torch.Tensor:
    return scores.float().masked_fill(scores.float() == -torch.inf, REJECTED)


def _system(scorer: Scorer) -> System:
    return cast(SystemScorer, scorer).system
