"""Answering with the best of some classes, and how far it leads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sorilab.runtime.decoding.decoder import Decoder, Outputs
from sorilab.runtime.grammar import Grammar
from sorilab.runtime.refusals import finite


def best_classes(names: Sequence[str], scores: np.ndarray, grammar: Grammar | None) -> list[str]:
    """For each row of `scores` [clips, classes]."""
    if grammar:
        scores = np.where(grammar.among(names), finite(scores), -np.inf)
    return [names[index] for index in scores.argmax(axis=1)]


def best_leads(names: Sequence[str], scores: np.ndarray, grammar: Grammar | None) -> np.ndarray:
    """Over the next class; or below zero, if a class that the grammar lacks is better."""
    ranked = np.sort(scores := finite(scores), axis=1)
    leads = ranked[:, -1] - (ranked[:, -2] if ranked.shape[1] > 1 else 0)
    if not grammar:
        return leads
    best = np.where(grammar.among(names), scores, -np.inf).max(axis=1)
    return np.where(best < ranked[:, -1], best - ranked[:, -1], leads)


@dataclass(frozen=True, eq=False)
class ClassDecoder(Decoder):
    scores: str
    lead: str | None = None
    """The model's own confidence, if that is not the best class's lead."""

    kind = "classes"

    @property
    def main_output(self) -> str:
        return self.scores

    def transcribe(self, outputs: Outputs, grammar: Grammar | None) -> str:
        return best_classes(self.words, outputs[self.scores].reshape(1, -1), grammar)[0]

    def confidence(self, outputs: Outputs, grammar: Grammar | None) -> float:
        usual = float(best_leads(self.words, outputs[self.scores].reshape(1, -1), grammar)[0])
        own = outputs[self.lead].item() if self.lead else usual
        return -abs(own) if grammar and usual < 0 else own
