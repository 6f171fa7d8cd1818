"""The systems that `auto` tries, cheapest first."""

import re
from dataclasses import dataclass, replace

from sorilab.corpora import Corpus
from sorilab.downloads.hub import best_available

FUSION = "fusion"
# A network hears 24 hours, in at most 100 epochs.
_HOURS_THAT_FILL_A_BUDGET = 0.24
# `pretrained` also learns single words from streams, whose number has a limit too.
_STREAMS_SECONDS = 120
# Five layers of whisper-base have 17 million weights.
_WHISPER_MEGABYTES = 17


@dataclass(frozen=True)
class Candidate:
    """`name` is a model, and then any settings. The times are rough, for one training."""

    name: str
    fixed_seconds: float
    seconds_per_hour: float
    """Of audio."""
    network_seconds: float = 0
    """What a network adds, if the corpus is large enough to fill its budget of hours to hear."""
    least_megabytes: float = 0
    """Of its exported file, if that is known beforehand."""

    @property
    def overrides(self) -> list[str]:
        return f"model={self.name}".split()

    @property
    def folder(self) -> str:
        return re.sub(r"\W+", "-", self.name)

    def seconds(self, corpus: Corpus) -> float:
        hours = sum(utterance.audio.seconds for utterance in corpus.utterances) / 3600
        network = self.network_seconds * min(hours / _HOURS_THAT_FILL_A_BUDGET, 1)
        return self.fixed_seconds + self.seconds_per_hour * hours + network


def shortlist(task: str, corpus: Corpus, must_be_small: bool = False) -> list[Candidate]:
    texts = {utterance.text for utterance in corpus.utterances}
    if task == "classification":
        return [
            Candidate("linear", 2, 5),
            *[Candidate("pretrained", 5, 150)] * bool(best_available(words=True)),
            Candidate("gmm_ubm", 2, 10),
            Candidate(FUSION, 8, 30),
            Candidate("tcresnet", 5, 40, 55),
        ]
    if task != "recognition":
        return [
            Candidate("gmm_ubm", 2, 10),
            Candidate("gmm_ubm frontend=mfcc_fine", 2, 10),
            Candidate("coil_tuned", 2, 10),
            *[Candidate("hmm", 2, 15)] * all(texts),
            *[Candidate("pretrained", 3, 50)] * bool(best_available(words=False)),
            Candidate(FUSION, 5, 35),
        ]
    is_isolated = not any(" " in each.text and not each.is_class for each in corpus.utterances)
    scale, encoder = 1 if is_isolated else 5, best_available(words=True)
    # Whichever comes first pays for Whisper's frames, and the others find them cached.
    with_whisper = [
        Candidate("hmm_whisper", 8, 80),
        Candidate("pretrained", 5, 60 if is_isolated else 120, _STREAMS_SECONDS * is_isolated),
        Candidate(FUSION, 10, 80 if is_isolated else 200, _STREAMS_SECONDS * is_isolated),
    ]
    with_whisper = [replace(x, least_megabytes=_WHISPER_MEGABYTES) for x in with_whisper]
    if must_be_small:
        with_whisper.append(Candidate("pretrained_small", 5, 150, _STREAMS_SECONDS * is_isolated))
    without = [
        *[Candidate("pretrained", 5, 25)] * (encoder is not None and is_isolated),
        # This fusion has a TC-ResNet in it, so trying that alone comes last.
        Candidate(FUSION, 10, 60 * scale, 60),
    ]
    return [
        Candidate("hmm", 2, 5 * scale),
        Candidate("hmm frontend=plp", 2, 5 * scale),
        Candidate("hmm_tuned", 2, 12 * scale),
        *(with_whisper if encoder == "whisper" else without),
        *[Candidate("tcresnet", 5, 40, 55)] * is_isolated,
    ]
