"""Clips whose text or label is probably wrong, by models that never heard their speaker."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from statistics import median

import numpy as np
from rapidfuzz.distance import Levenshtein
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax

from sorilab.apps.audit.learning import clips_by, enrolled, learnt
from sorilab.corpora import Corpus, Utterance
from sorilab.corpora.corpus import LABEL
from sorilab.data import Clip, Goal
from sorilab.downloads.hub import is_available
from sorilab.frontends import Frontend, Mfcc, Whisper
from sorilab.frontends.encoders.onnx_files import SpeechEmbedding
from sorilab.models import GaussianHmm, Pretrained
from sorilab.models.regression import ridge_weights
from sorilab.results.findings import WRONG_LABEL, WRONG_TEXT, Finding
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import distinct, thinned
from sorilab.runtime.rejection import REJECTED
from sorilab.runtime.terminal import progress

_FOLDS, _FEWEST_SPEAKERS, _MOST_TRAINING_CLIPS = 4, 3, 6000
# How likely a label is to be wrong before it is heard; and how far a speaker's own rate is trusted.
_PRIOR, _PRIOR_CLIPS, _HIGHEST_PRIOR = 0.02, 20, 0.7
_SHRINKAGE = 0.1
_WRONG_SHARE_OF_WORDS, _FEWEST_WRONG_WORDS, _MOST_ERRORS_TO_JUDGE = 0.6, 3, 0.35

Scorer = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From which clips train and which are scored, to the latter's scores [clips, words]."""


def wrong_texts(corpus: Corpus, pretrained: bool, notes: list[str]) -> list[Finding]:
    has_speakers = any(utterance.speaker for utterance in corpus.utterances)
    utterances = [x for x in corpus.utterances if x.text and (x.speaker or not has_speakers)]
    if (folds := _folds(utterances, "text", notes)) is None:
        return []
    hmm = _Hmm(utterances, corpus)
    try:
        if any(" " in utterance.text and not utterance.is_class for utterance in utterances):
            return list(_wrong_sentences(utterances, hmm, folds, notes))
        scorers: list[Scorer] = [hmm.scores]
        if encoder := pretrained and _encoder():
            scorers.append(_discriminant(encoder, utterances, hmm.words))
        elif pretrained:
            notes.append("With a pretrained encoder, texts would be checked more surely.")
        return list(_wrong_words(utterances, hmm.words, scorers, folds, notes))
    except UserError as error:
        notes.append(f"Texts were not checked: {error}")
        return []


def wrong_labels(
    utterances: Sequence[Utterance], pretrained: bool, notes: list[str]
) -> list[Finding]:
    """Each utterance's text is its label. The judge is `model=pretrained`."""
    if not (pretrained and is_available("whisper")):
        notes.append("Labels were not checked: that takes Whisper.")
        return []
    if (folds := _folds(utterances, "label", notes)) is None:
        return []
    labels = distinct(utterance.text for utterance in utterances)
    numbers = np.array([labels.index(utterance.text) for utterance in utterances])
    model = Pretrained(encoder="whisper")
    frontend = model.make_frontend({}, goal := Goal("label", column=LABEL))
    clips = clips_by(frontend, utterances)
    usable = np.array([clip.length > 0 for clip in clips])
    clips = [clip if clip.length else clips[usable.argmax()] for clip in clips]
    rows = learnt(model, frontend, goal, clips, {}).embed(clips)

    def scores(training: np.ndarray, scored: np.ndarray) -> np.ndarray:
        known, own = np.unique(numbers[training & usable], return_inverse=True)
        weights, offsets = ridge_weights(rows[training & usable], own, model.ridge)
        table = np.full((scored.sum(), len(labels)), REJECTED)
        table[:, known] = rows[scored] @ weights + offsets
        return np.where(usable[scored, None], table, REJECTED)

    found = _wrong_words(utterances, labels, [scores], folds, notes, "label")
    return [replace(finding, kind=WRONG_LABEL) for finding in found]


def _folds(utterances: Sequence[Utterance], noun: str, notes: list[str]) -> np.ndarray | None:
    """Each utterance's, by speaker or else by take; None if there are too few of either."""
    speakers = sorted({utterance.speaker for utterance in utterances}, key=fingerprint)
    texts = Counter(utterance.text for utterance in utterances)
    by_speaker = len(speakers) >= _FEWEST_SPEAKERS
    if len(texts) < 2 or not (by_speaker or median(texts.values()) >= _FOLDS):
        notes.append(
            f"{noun.capitalize()}s were not checked: that takes two {noun}s, and "
            f"{_FEWEST_SPEAKERS} speakers or {_FOLDS} takes."
        )
        return None
    if by_speaker:
        return np.array([speakers.index(utterance.speaker) % _FOLDS for utterance in utterances])
    notes.append(f"With so few known speakers, each {noun} was checked against other takes.")
    return np.argsort(np.argsort([each.text for each in utterances], kind="stable")) % _FOLDS


def _wrong_words(
    utterances: Sequence[Utterance],
    words: list[str],
    scorers: Sequence[Scorer],
    folds: np.ndarray,
    notes: list[str],
    noun: str = "text",
) -> Iterator[Finding]:
    """Twice: the second models learn without what the first ones doubted."""
    given = np.array([utterance.text for utterance in utterances])[:, None] == np.array(words)
    speakers = np.unique([utterance.speaker for utterance in utterances], return_inverse=True)[1]
    doubts, priors = np.zeros(len(given)), np.full(len(given), _PRIOR)
    with progress(f"Listening to the {noun}s", 2 * _FOLDS) as advance:
        for _ in range(2):
            scores = np.full((len(scorers), *given.shape), REJECTED)
            for fold in np.unique(folds):
                for own, scorer in zip(scores, scorers, strict=True):
                    own[folds == fold] = scorer((folds != fold) & (doubts < 0.5), folds == fold)
                advance(1)
            # A word that no other speaker said cannot be judged.
            judged = np.asarray((scores[:, given] > REJECTED).all(axis=0))
            likelihoods = softmax(_fused(scores, given, judged, priors), axis=1)
            for _ in range(3):
                doubts = _chance_wrong(likelihoods, given, priors) * judged
                wrong, clips = np.bincount(speakers, doubts), np.bincount(speakers)
                rates = (wrong + _PRIOR * _PRIOR_CLIPS) / (clips + _PRIOR_CLIPS)
                priors = np.clip(rates, _PRIOR, _HIGHEST_PRIOR)[speakers]
    if unjudged := int((~judged).sum()):
        notes.append(
            f"{unjudged} {noun}(s) were not checked: too short, or no other speaker has them."
        )
    best = likelihoods.argmax(axis=1)
    for index in np.flatnonzero((doubts > 0.5) & (best != given.argmax(axis=1))).tolist():
        each = utterances[index]
        yield Finding(
            each.name, each.speaker, each.text, WRONG_TEXT, words[best[index]], float(doubts[index])
        )


def _fused(
    scores: np.ndarray, given: np.ndarray, judged: np.ndarray, priors: np.ndarray
) -> np.ndarray:
    """The models' sum, each at the temperature that best explains the partly wrong labels."""
    noise = np.where(given, 1 - priors[:, None], priors[:, None] / (given.shape[1] - 1))

    def tempered(own: np.ndarray) -> np.ndarray:
        gaps = own - own.max(axis=1, keepdims=True)
        real = -gaps[(gaps < 0) & (own > REJECTED)]
        gaps = gaps / (np.median(real) if real.size else 1)

        def loss(power: float) -> float:
            return -np.log((softmax(gaps * 2**power, axis=1) * noise).sum(axis=1))[judged].sum()

        return log_softmax(
            gaps * 2 ** minimize_scalar(loss, bounds=(-2, 5), method="bounded").x, axis=1
        )

    known = (scores > REJECTED).all(axis=0)
    return tempered(np.where(known, np.maximum(sum(map(tempered, scores)), REJECTED / 2), REJECTED))


def _chance_wrong(likelihoods: np.ndarray, given: np.ndarray, priors: np.ndarray) -> np.ndarray:
    own = likelihoods[given]
    wrong = (1 - own) * priors / (given.shape[1] - 1)
    return wrong / (wrong + own * (1 - priors))


def _wrong_sentences(
    utterances: Sequence[Utterance], hmm: "_Hmm", folds: np.ndarray, notes: list[str]
) -> Iterator[Finding]:
    """A recogniser errs on single words, so only a text that is mostly wrong is a finding."""
    heard: dict[int, str] = {}
    for fold in np.unique(folds):
        model, indices = hmm.trained(folds != fold), np.flatnonzero(folds == fold).tolist()
        known = [
            n
            for n in indices
            if model.inventory.knows(hmm.clips[n].example.words)
            and hmm.clips[n].length >= model.shortest_clip()
        ]
        heard |= zip(known, model.transcribe([hmm.clips[n] for n in known]), strict=True)
    said = {n: utterances[n].text.split() for n in heard}
    errors = {n: Levenshtein.distance(said[n], heard[n].split()) for n in heard}
    if sum(errors.values()) >= _MOST_ERRORS_TO_JUDGE * sum(map(len, said.values())):
        raise UserError("a recogniser trained on the other speakers errs too often to judge them.")
    if unjudged := len(utterances) - len(heard):
        notes.append(
            f"{unjudged} text(s) were not checked: too short, or with a word of their own."
        )
    for n, wrong in errors.items():
        share, each = wrong / max(len(said[n]), len(heard[n].split())), utterances[n]
        if wrong >= _FEWEST_WRONG_WORDS and share >= _WRONG_SHARE_OF_WORDS:
            yield Finding(each.name, each.speaker, each.text, WRONG_TEXT, heard[n], share)


class _Hmm:
    def __init__(self, utterances: Sequence[Utterance], corpus: Corpus) -> None:
        self.frontend = Mfcc(energy=True, delta=True, delta_delta=True)
        self.clips, self.lexicon = clips_by(self.frontend, utterances), corpus.lexicon
        self.words = distinct(utterance.text for utterance in utterances)

    def trained(self, rows: np.ndarray) -> GaussianHmm:
        model = GaussianHmm(mixtures=4, epochs=10, variance_sharing=0, balance_words=False)
        clips = [x for x in self._of(rows) if x.length >= 8 * len(x.example.words)]
        if not clips:
            raise UserError("the clips are too short.")
        sample = thinned(clips, _MOST_TRAINING_CLIPS)
        return enrolled(learnt(model, self.frontend, Goal("text"), sample, self.lexicon), sample)

    def scores(self, training: np.ndarray, scored: np.ndarray) -> np.ndarray:
        model, clips = self.trained(training), self._of(scored)
        lengths = np.array([clip.length for clip in clips])
        long = lengths >= model.shortest_clip()
        table = np.full((len(clips), len(self.words)), REJECTED)
        if long.any():
            found = model.score([x for x, fits in zip(clips, long, strict=True) if fits])
            for word, column in zip(model.enrolled, found.T, strict=True):
                if word in self.words:
                    table[long, self.words.index(word)] = np.maximum(column, REJECTED)
        return table

    def _of(self, rows: np.ndarray) -> list[Clip]:
        return [self.clips[index] for index in np.flatnonzero(rows)]


def _encoder() -> Frontend | None:
    """speech_embedding is by far the quicker, where it is at hand."""
    if is_available("speech_embedding", quiet=True):
        return SpeechEmbedding()
    return Whisper(layers=[5], hop_ms=80) if is_available("whisper") else None


def _discriminant(encoder: Frontend, utterances: Sequence[Utterance], words: list[str]) -> Scorer:
    """Linear discriminants on a pretrained encoder, which a few wrong labels barely move."""
    frames = [clip.frames for clip in clips_by(encoder, utterances)]
    usable, size = np.array([len(x) > 0 for x in frames]), max(x.shape[1] for x in frames)
    rows = np.array(
        [np.r_[x.mean(0), x.max(0), x.min(0)] if len(x) else np.zeros(3 * size) for x in frames],
        float,
    )
    labels = np.array([words.index(utterance.text) for utterance in utterances])

    def scores(training: np.ndarray, scored: np.ndarray) -> np.ndarray:
        own, classes = rows[training & usable], labels[training & usable]
        known, numbers = np.unique(classes, return_inverse=True)
        means = np.array([own[classes == each].mean(axis=0) for each in known])
        spread = np.cov((own - means[numbers]).T)
        spread += _SHRINKAGE * (np.trace(spread) / len(spread) + 1e-9) * np.eye(len(spread))
        weights = np.linalg.solve(spread, means.T)
        table = np.full((scored.sum(), len(words)), REJECTED)
        table[:, known] = rows[scored] @ weights - (means.T * weights).sum(axis=0) / 2
        return np.where(usable[scored, None], table, REJECTED)

    return scores
