"""An exported file's graphs, as the runtime's `Scorer`."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from sorilab.corpora.example import Example
from sorilab.errors import UserError
from sorilab.none_of_these import is_none
from sorilab.runtime.cosines import Embedder, cosine_scores
from sorilab.runtime.decoding.decoder import Decoder, Outputs
from sorilab.runtime.exported.coding import load_enrolment, save_enrolment
from sorilab.runtime.exported.container import Container
from sorilab.runtime.exported.contents import SCORES, Contents
from sorilab.runtime.exported.graphs import GATE, MODEL, VOICEPRINT, Graphs, input_at
from sorilab.runtime.grammar import Grammar
from sorilab.runtime.protocol import Deployment, NoReadyVerifier
from sorilab.runtime.refusals import REJECTED
from sorilab.runtime.spotter import leading_phrases
from sorilab.runtime.store import Store
from sorilab.runtime.voiceprints import Backend, Voiceprint, samples_to_embed
from sorilab.sound.channels import Channel, to_mono
from sorilab.state import State, as_state, from_state, read_record
from sorilab.terminal import log


@dataclass(eq=False)
class FileScorer:
    graphs: Graphs
    contents: Contents
    rate: int
    channel: Channel
    decoder: Decoder
    grammar: Grammar | None = None
    is_adapted: bool = False

    @classmethod
    def of(cls, container: Container) -> Self:
        contents, rate = Contents.of(container), int(container.metadata["sample_rate"])
        decoder = Decoder.restored(contents.decoder) if contents.decoder else Decoder([])
        return cls(Graphs(container), contents, rate, contents.channel, decoder)

    def deployment(self, folder: Path) -> Deployment:
        """With its enrolments in `folder`."""
        store = Store(folder, self.contents.id, load_enrolment, save_enrolment, ".json")
        state = self.contents.deployment | {"scorer": None, "store": vars(store)}
        stored = read_record(Deployment, state, self.graphs.name)
        return replace(stored, scorer=self, store=store)

    def too_short(self, recordings: Sequence[Example], least_seconds: float = 0) -> list[str]:
        """The exporter has allowed for the `least_seconds` that the runtime asks."""
        fewest, lengths = self.contents.fewest_samples, map(len, map(self._samples, recordings))
        return [
            f"{x.name}: too short, {length} samples where the model needs {fewest}"
            * (length < fewest)
            for x, length in zip(recordings, lengths, strict=True)
        ]

    def transcribe(self, recordings: Sequence[Example]) -> list[str]:
        texts = (self.decoder.transcribe(self.outputs(x), self.grammar) for x in recordings)
        return ["" if is_none(each) else each for each in texts]

    def confidences(self, recordings: Sequence[Example]) -> np.ndarray:
        found = [(self.outputs(each), self.grammar) for each in recordings]
        leads = np.array([self.decoder.confidence(*each) for each in found])
        if not any(map(is_none, self.decoder.words)):
            return leads
        return np.where([is_none(self.decoder.transcribe(*x)) for x in found], -abs(leads), leads)

    def limited_to(self, grammar: Grammar) -> Self:
        return replace(self, grammar=grammar)

    def spot(self, windows: Sequence[Example]) -> list[tuple[str, float]]:
        unheard = np.array([0 if is_none(each) else REJECTED for each in self.decoder.words])
        scores = [self.outputs(x)[SCORES][0] if self._passes(x) else unheard for x in windows]
        phrases, leads = leading_phrases(self.decoder.words, np.array(scores))
        return list(zip(phrases, leads.tolist(), strict=True))

    def word_frames(self, recordings: Sequence[Example]) -> list[np.ndarray]:
        return [self.outputs(each)[self.contents.word_frames or ""] for each in recordings]

    def embed(self, speakers: Mapping[str, Sequence[Example]]) -> dict[str, State]:
        self.require_enrolling()
        if self.contents.voiceprint:
            return {name: as_state(self.voiceprint(own)) for name, own in speakers.items()}
        return {x: {"embedding": self._embeddings(own).mean(axis=0)} for x, own in speakers.items()}

    def require_enrolling(self) -> None:
        if reason := self.contents.cannot_enrol:
            raise UserError(f"{self.graphs.name} cannot enrol: {reason}.")

    def score(self, recordings: Sequence[Example], speakers: Sequence[State]) -> np.ndarray:
        if self.contents.voiceprint:
            tested = np.array([self.voiceprint([each]).frame for each in recordings])
            enrolled = np.array([from_state(Voiceprint, each).frame for each in speakers])
            return from_state(Backend, self.contents.deployment["backend"]).ratios(tested, enrolled)
        if name := self.contents.columns:
            scores = np.array([self.outputs(each)[name].ravel() for each in recordings], float)
            return scores[:, [each["column"] for each in speakers]]
        means, own = np.array([each["embedding"] for each in speakers]), self._embedder
        return cosine_scores(self._embeddings(recordings), means, own.cohort, own.share)

    def require_ready(self) -> None:
        if not (self.contents.voiceprint or VOICEPRINT in self.graphs):
            raise NoReadyVerifier(
                f"{self.graphs.name} lacks the ready verifier, which later enrolments need. Export "
                "its run again."
            )

    def voiceprint(self, recordings: Sequence[Example]) -> Voiceprint:
        self.require_ready()
        graph, name = (MODEL, x) if (x := self.contents.voiceprint) else (VOICEPRINT, VOICEPRINT)
        return Voiceprint.of(
            self.graphs.run(graph, samples_to_embed(recordings, self.channel))[name]
        )

    def adapted(self, shared: State, frontend: State) -> Self:
        return replace(self, is_adapted=True)

    def outputs(self, recording: Example, graph: str = MODEL) -> Outputs:
        """A recording that was handed over keeps them, as one decision asks for several."""
        memo, key = getattr(recording.sources[0], "memo", {}), (self.graphs, graph, recording.key)
        if key not in memo:
            samples, most = self._samples(recording), self.contents.most_samples
            if most and len(samples) > most:
                raise UserError(
                    f"{recording.name}: {self.graphs.name} hears at most {most / self.rate:.0f} "
                    "s at once. Cut the recording into parts, or use `listen`."
                )
            if not np.ptp(samples):
                raise UserError(f"{recording.name}: silent with audio.channel={self.channel}")
            rates = self.contents.other_rates if graph == MODEL else ()
            others = {input_at(x): np.asarray(self._samples(recording, x), "f") for x in rates}
            memo[key] = self.graphs.run(graph, samples, **others)
        return memo[key]

    @property
    def _embedder(self) -> Embedder:
        return (self.contents.embedders or [])[self.is_adapted]

    def _embeddings(self, recordings: Sequence[Example]) -> np.ndarray:
        return np.array([self.outputs(each)[self._embedder.output] for each in recordings])

    def _passes(self, window: Example) -> bool:
        return GATE not in self.graphs or self.outputs(window, GATE)[GATE].item() > 0

    def _samples(self, recording: Example, rate: int = 0) -> np.ndarray:
        rate, stated = rate or self.rate, recording.sources[0].audio.rate
        samples = recording.render(round(rate * stated / (self.contents.assumed_rate or stated)))
        if self.contents.hears_channels and len(samples) > 1:
            _warn_of_channels(self.graphs.name)
        return to_mono(samples, rate, self.channel)


@functools.cache
def _warn_of_channels(name: str) -> None:
    log.warning("%s mixes a recording's channels into one, where its run hears each.", name)
