"""The systems that `auto` tries, cheapest first."""

import re
from dataclasses import dataclass

from sorilab.corpora import Corpus
from sorilab.extras import has_speaker_encoder, has_word_encoder

FUSION = "fusion"


@dataclass(frozen=True)
class Candidate:
    """`name` is a model, and then any settings. The times are rough, for one training."""

    name: str
    fixed_seconds: float
    seconds_per_hour: float
    """Of audio."""

    @property
    def overrides(self) -> list[str]:
        return f"model={self.name}".split()

    @property
    def folder(self) -> str:
        return re.sub(r"\W+", "-", self.name)

    def seconds(self, corpus: Corpus) -> float:
        hours = sum(each.audio.seconds for each in corpus.utterances) / 3600
        return self.fixed_seconds + self.seconds_per_hour * hours


def shortlist(task: str, corpus: Corpus) -> list[Candidate]:
    texts = {each.text for each in corpus.utterances}
    if task != "recognition":
        return [
            Candidate("gmm_ubm", 2, 10),
            Candidate("gmm_ubm frontend=mfcc_fine", 2, 10),
            Candidate("coil_tuned", 2, 10),
            *[Candidate("hmm", 2, 15)] * all(texts),
            *[Candidate("pretrained", 3, 50)] * has_speaker_encoder(),
            Candidate(FUSION, 5, 35),
        ]
    is_isolated = not any(" " in each for each in texts)
    scale = 1 if is_isolated else 5
    return [
        Candidate("hmm", 2, 5 * scale),
        Candidate("hmm frontend=plp", 2, 5 * scale),
        Candidate("hmm_tuned", 2, 12 * scale),
        *[Candidate("pretrained", 5, 25)] * (has_word_encoder() and is_isolated),
        # A fusion has a TC-ResNet in it, so trying that alone comes last.
        Candidate(FUSION, 70, 60 * scale),
        *[Candidate("tcresnet", 60, 40)] * is_isolated,
    ]
