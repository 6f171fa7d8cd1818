"""The words that a model knows now: those it was trained on, with later ones laid over them."""

import functools
import uuid
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sorilab.runtime.audio.examples import Example
from sorilab.runtime.audio.pauses import speech_in
from sorilab.runtime.decoding.grammar import Grammar, spaced_words
from sorilab.runtime.enrolments import Enrolment, Enrolments, entry_of
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import distinct
from sorilab.runtime.protocol import Deployment
from sorilab.runtime.recordings import sources_to_keep
from sorilab.runtime.rejection import confidence_threshold, is_none
from sorilab.runtime.state import State
from sorilab.runtime.templates import Templates, lead_of, likeness, warped
from sorilab.runtime.terminal import log

WORD_FORMAT = 1
# As shares of the likeness between two examples of one word.
_TOO_ALIKE, _HEAD_START, _STRAY = 0.85, 0.3, 0.4
_CHANCE_MATCH, _DOUBTFUL_AND_SURE = 0.7, (0.02, 0.98)
_ENOUGH_EXAMPLES, _LEAST_LENGTH = 3, 0.55


class Vocabulary:
    """Templates tell whether a word is a new one, and which. If not, the model names it."""

    def __init__(self, model: Deployment) -> None:
        self._model = model

    def words(self) -> list[str]:
        if self._model.templates:
            return distinct(
                self.enrolments.all() if self.is_changed() else self._model.templates.words
            )
        return distinct(each for each in self._model.classes if not is_none(each))

    def is_changed(self) -> bool:
        """Whether any word has been enrolled or removed."""
        model = self._model
        return bool(model.templates and (model.later or model.store.files("enrolment")))

    def spelt(self, word: str) -> str:
        """As the run has it, if it has."""
        if not isinstance(word, str) or not (word := spaced_words(word, False)) or is_none(word):
            raise UserError("A word must be text, and not empty.")
        known = [*self.words(), *self._model.classes]
        return (
            word
            if word in known
            else next((x for x in known if x.casefold() == word.casefold()), word)
        )

    def require_known(self, word: str) -> str:
        if (word := self.spelt(word)) not in self.words():
            raise UserError(f"This run has no word '{word}'; `sorilab words RUN` lists them.")
        return word

    def enrol(self, word: str, clips: Sequence[Example]) -> None:
        templates, others = self.require_templates(), self.enrolments.all()
        state = self._state([*map(templates.example, self._model.scorer.word_frames(clips))])
        others.pop(word, None)
        self._advise(word, state, clips)
        for name, other in ((k, x) for k, x in others.items() if x.state["examples"]):
            mean = np.mean([warped(x, other.state["examples"]) for x in state["examples"]])
            if mean > _TOO_ALIKE * min(state["likeness"], other.state["likeness"]):
                log.warning("'%s' sounds much like '%s', so the two may be confused.", word, name)
        speech = speech_in(clips, self._model.scorer.channel)
        seconds = max(float(np.ptp(each.words)) for each in speech if each)
        own = Enrolment(state, uuid.uuid4().hex, sources=sources_to_keep(clips), seconds=seconds)
        self.enrolments.put(word, own)

    def changes(self) -> list[State]:
        """Each later enrolment and removal, without the paths of its recordings."""
        if not self.is_changed():
            return []
        known = self.enrolments.all()
        removed = [entry_of(x, None) for x in self.require_templates().words if x not in known]
        return removed + [entry_of(k, replace(x, sources=[])) for k, x in known.items() if x.id]

    def enrolled_seconds(self) -> dict[str, float]:
        """Of each word that was enrolled after training, its longest recording's speech."""
        enrolments = self.enrolments.all() if self.is_changed() else {}
        return {word: each.seconds for word, each in enrolments.items() if each.id}

    def is_only_typed(self, word: str) -> bool:
        known = self.enrolments.all().get(word)
        return known is not None and not known.state["examples"]

    def remove(self, word: str) -> None:
        if not self.enrolments.has(word := self.spelt(word)):
            self.require_known(word)
        self.enrolments.put(word, None)

    def heard(
        self, clips: Sequence[Example], grammar: Grammar | None, weighs: bool
    ) -> tuple[str, float]:
        """The words of one recording; and if it `weighs` them, their confidence."""
        if not self.is_changed():
            return self._by_model(clips, grammar, weighs)
        known = self.enrolments.all()
        if any(each.state.get("format", 1) > WORD_FORMAT for each in known.values()):
            raise UserError("A word of this run was enrolled by a newer release; upgrade sorilab.")
        if not known:
            raise UserError("Every word of this run has been removed; enrol some.")
        allowed = [
            x for x, ok in zip(known, (grammar or Grammar()).among([*known]), strict=True) if ok
        ]
        trained = tuple((each,) for each in allowed if each in self._model.classes)
        text, confidence = self._by_model(clips, Grammar(trained), True) if trained else ("", 0)
        templates = self.require_templates()
        frames = templates.example(self._model.scorer.word_frames(clips)[0])
        recorded = {word: each.state for word, each in known.items() if each.state["examples"]}
        if not recorded:
            return text, confidence
        # A word that is only typed matches as well as any word does that was not said.
        by_chance = _CHANCE_MATCH * float(np.mean([x["likeness"] for x in recorded.values()]))
        scores = dict.fromkeys(known, by_chance) | {
            word: templates.score(frames, state["examples"], state["likeness"])
            for word, state in recorded.items()
        }
        # New words are often in the user's own voice, and so match all that the user says better.
        sure = confidence_threshold(self._model.confidences, None) or 0
        if text and confidence > sure:
            scores[text] += _HEAD_START * templates.usual_likeness
        best = max(allowed, key=scores.__getitem__)
        if not known[best].id:
            return text, confidence
        scale = known[best].state["likeness"] / templates.usual_likeness
        own = self._on_the_models_scale(lead_of(best, scores) / max(scale, _STRAY))
        # Warping would let half of a phrase pass for all of it.
        is_whole = len(frames) > _LEAST_LENGTH * min(map(len, known[best].state["examples"]))
        own = own if is_whole and scores[best] == max(scores.values()) else -abs(own)
        return best, max(own, confidence) if best == text else own

    def require_templates(self) -> Templates:
        if self._model.templates is None:
            raise UserError(
                "This run cannot learn or forget a word without training. That needs a run of "
                "single words or phrases by model=pretrained or model=typed_words, which has kept "
                "examples of its words. To enrol speakers, train with task=verification."
            )
        return self._model.templates

    @functools.cached_property
    def enrolments(self) -> Enrolments:
        trained = {word: self._state(own) for word, own in self.require_templates().words.items()}
        return Enrolments(self._model.store, trained, self._model.later)

    def _state(self, examples: list[np.ndarray]) -> State:
        own = likeness(examples) if len(examples) > 1 else self.require_templates().usual_likeness
        return {"format": WORD_FORMAT, "examples": examples, "likeness": own}

    def _by_model(
        self, clips: Sequence[Example], grammar: Grammar | None, weighs: bool
    ) -> tuple[str, float]:
        scorer = self._model.scorer.limited_to(grammar) if grammar else self._model.scorer
        text = scorer.transcribe(clips)[0]
        has_phrases = any(" " in each for each in self._model.classes)
        if grammar and not grammar.allows(text) and not has_phrases:
            raise UserError("This model's own `transcribe` ignores its `allowed_answers`.")
        return text, float(scorer.confidences(clips)[0]) if weighs else 0

    def _on_the_models_scale(self, lead: float) -> float:
        """The confidence that as many held-out clips fall below, so that one threshold serves."""
        templates, held_out = self.require_templates(), self._model.confidences
        leads = templates.leads[templates.leads > 0]
        leads = leads if len(leads) else np.array([templates.usual_likeness / 2])
        if held_out is None and self._model.odds:
            return float(
                np.interp(
                    lead, [0, leads[0]], [*map(self._model.odds.confidence_at, _DOUBTFUL_AND_SURE)]
                )
            )
        if held_out is None:
            return lead
        alike = np.quantile(held_out, (np.arange(len(leads)) + 1) / (len(leads) + 1))
        return float(np.interp(lead, [leads[0] / 2, *leads], [0, *alike]))

    def _advise(self, word: str, state: State, clips: Sequence[Example]) -> None:
        examples = state["examples"]
        if len(examples) < _ENOUGH_EXAMPLES:
            log.info("Five recordings of a word make about a third of the errors that one does.")
            return
        for number, clip in enumerate(clips):
            others = examples[:number] + examples[number + 1 :]
            if warped(examples[number], others).mean() < _STRAY * state["likeness"]:
                log.warning("%s is unlike the other recordings of '%s'.", clip.name, word)
