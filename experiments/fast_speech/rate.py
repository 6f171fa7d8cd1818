"""How closely the estimated rate of speech follows the true syllables per second on an4.

python experiments/fast_speech/rate.py ../shared/corpora/an4
"""

import sys

import numpy as np

from sorilab.corpora import read_an4
from sorilab.sound.speaking_rate import speaking_rate


def main(root: str) -> None:
    corpus = read_an4(root)
    sounds = [each.read() for each in corpus.utterances]
    vowels = [
        sum(phone[0] in "AEIOU" for word in each.text.split() for phone in corpus.lexicon[word][0])
        for each in corpus.utterances
    ]
    true = np.array(vowels) / [sound.seconds for sound in sounds]
    tested = np.array([each.split == "test" for each in corpus.utterances])
    for method in ("lee", "pfau"):
        rates = np.array([speaking_rate(x.samples[0], x.rate, method).per_second for x in sounds])
        overall, unseen = (np.corrcoef(rates[x], true[x])[0, 1] for x in (slice(None), tested))
        print(f"{method}: {overall:.3f} over all utterances, {unseen:.3f} over the test speakers")


if __name__ == "__main__":
    main(sys.argv[1])
