"""What `sorilab.load` returns for an exported file."""

import functools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np

from sorilab.runtime.audio.channels import Channel, to_mono
from sorilab.runtime.audio.examples import Example
from sorilab.runtime.cosines import Embedder, cosine_scores
from sorilab.runtime.decoding.decoders import Decoder, Outputs
from sorilab.runtime.decoding.grammar import Grammar
from sorilab.runtime.enrolments import Enrolled, Store
from sorilab.runtime.errors import UserError
from sorilab.runtime.exported.container import (
    GATE,
    MODEL,
    SCORES,
    VOICEPRINT,
    Container,
    Contents,
    Graphs,
    input_at,
)
from sorilab.runtime.files import file_version
from sorilab.runtime.protocol import SYNTHETIC, Deployment, NoReadyVerifier
from sorilab.runtime.recognizer import Recognizer, Summary
from sorilab.runtime.recordings import Audio
from sorilab.runtime.rejection import REJECTED, Answer, is_none
from sorilab.runtime.spotter import leading_phrases
from sorilab.runtime.state import State, as_state, from_state, read_record
from sorilab.runtime.terminal import log
from sorilab.runtime.voiceprints import ReadyBackend, Voiceprint, samples_to_embed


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
        store = Store(folder, self.contents.id)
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
        return ["" if is_none(text) else text for text in texts]

    def confidences(self, recordings: Sequence[Example]) -> np.ndarray:
        found = [(self.outputs(recording), self.grammar) for recording in recordings]
        leads = np.array([self.decoder.confidence(*each) for each in found])
        if not any(map(is_none, self.decoder.words)):
            return leads
        return np.where([is_none(self.decoder.transcribe(*x)) for x in found], -abs(leads), leads)

    def limited_to(self, grammar: Grammar) -> Self:
        return replace(self, grammar=grammar)

    def spot(self, windows: Sequence[Example]) -> list[tuple[str, float]]:
        unheard = np.array([0 if is_none(word) else REJECTED for word in self.decoder.words])
        scores = [self.outputs(x)[SCORES][0] if self._passes(x) else unheard for x in windows]
        phrases, leads = leading_phrases(self.decoder.words, np.array(scores))
        return list(zip(phrases, leads.tolist(), strict=True))

    def word_frames(self, recordings: Sequence[Example]) -> list[np.ndarray]:
        return [self.outputs(each)[self.contents.word_frames or ""] for each in recordings]

    def embeddings(self, recordings: Sequence[Example]) -> np.ndarray | None:
        if self.contents.voiceprint:
            return np.array([self.voiceprint([recording]).embedding for recording in recordings])
        if self.contents.embedders:
            return self._embeddings(recordings)
        name = self.contents.embedding
        return np.array([self.outputs(each)[name] for each in recordings]) if name else None

    def enrol(self, speakers: Mapping[str, Sequence[Example]]) -> dict[str, State]:
        self.require_enrolling()
        if self.contents.voiceprint:
            return {name: as_state(self.voiceprint(own)) for name, own in speakers.items()}
        return {x: {"embedding": self._embeddings(own).mean(axis=0)} for x, own in speakers.items()}

    def require_enrolling(self) -> None:
        if reason := self.contents.cannot_enrol:
            raise UserError(f"{self.graphs.name} cannot enrol: {reason}.")

    def score(self, recordings: Sequence[Example], speakers: Sequence[State]) -> np.ndarray:
        if self.contents.voiceprint:
            tested = np.array([self.voiceprint([recording]).frame for recording in recordings])
            enrolled = np.array([from_state(Voiceprint, speaker).frame for speaker in speakers])
            return from_state(ReadyBackend, self.contents.deployment["backend"]).ratios(
                tested, enrolled
            )
        if name := self.contents.columns:
            scores = np.array([self.outputs(each)[name].ravel() for each in recordings], float)
            return scores[:, [speaker["column"] for speaker in speakers]]
        means, own = np.array([speaker["embedding"] for speaker in speakers]), self._embedder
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
        memo, key = recording.memo, (self.graphs, graph, recording.key)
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


def names_exported_file(path: str | os.PathLike[str]) -> bool:
    """It need not exist. A run's folder may end in `.onnx` too."""
    return Path(path).suffix.lower() == ".onnx" and not Path(path).expanduser().is_dir()


def makes_copies() -> bool:
    """Whether a run may answer through an exported copy of itself."""
    return os.environ.get("SORILAB_COPIES") != "0" and find_spec("onnx") is not None


def version_of(path: Path) -> object:
    """It changes when the run is trained again, or the file is exported again."""
    files = [path] if names_exported_file(path) else sorted(path.rglob("model.ckpt"))
    return tuple(map(file_version, files))


def folder_beside(file: Path) -> Path:
    """Where a file's enrolments are kept."""
    return file.with_suffix(".sorilab")


def open_exported(file: str | os.PathLike[str]) -> "ExportedModel":
    path = Path(file).expanduser()
    if not path.is_file():
        raise UserError(f"{path} does not exist.")
    return ExportedModel(path, Container.of(str(path), path.read_bytes()))


class ExportedModel(Recognizer):
    """An exported file. It answers as its run did, and refuses by name what only a run can do."""

    def __init__(self, path: Path, container: Container) -> None:
        self.path, self._scorer = path.absolute(), FileScorer.of(container)
        if self._scorer.contents.synthetic:
            log.warning("%s", SYNTHETIC)
        super().__init__(self._scorer.deployment(folder_beside(self.path)))
        self._false_accept = self._scorer.contents.false_accept

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"ExportedModel({str(self.path)!r})"

    def enroll(
        self,
        name: str,
        audio: Audio | Sequence[Audio],
        sample_rate: int | None = None,
        *,
        replace: bool = False,
        add: bool = False,
    ) -> Enrolled:
        """As for a run. It is kept in a folder beside the file, whose name ends in `.sorilab`."""
        self._scorer.require_enrolling()
        return super().enroll(name, audio, sample_rate, replace=replace, add=add)

    def summary(self) -> Summary:
        summary = super().summary()
        return replace(summary, can_enrol=False) if self._scorer.contents.cannot_enrol else summary

    def named(self, answer: Answer) -> str:  # type: ignore[override]
        if reason := self._scorer.contents.cannot_reject:
            raise UserError(f"{self.path.name} cannot reject: {reason}.")
        return super().named(answer)

    def similarity(self, one: Audio, other: Audio, sample_rate: int | None = None) -> float:
        if self._scorer.contents.columns:
            self._refuse("compare two recordings with this model")
        return super().similarity(one, other, sample_rate)

    def align(self, *arguments: Any, **options: Any) -> NoReturn:
        self._refuse("align")

    def calibrate(self, *arguments: Any, **options: Any) -> NoReturn:
        self._refuse("calibrate")

    def undo_calibration(self) -> NoReturn:
        self._refuse("undo a calibration")

    @property
    def results(self) -> NoReturn:
        self._refuse("show results")

    def _erase(self, name: str) -> None:
        if name in self._speakers.enrolments.trained:
            raise UserError(
                f"'{name}' cannot be erased, as their voice is inside {self.path.name}. Remove "
                "them from its run, export that again, and delete every older copy of the file."
            )
        super()._erase(name)

    def _refuse(self, what: str) -> NoReturn:
        raise UserError(f"{self.path.name} is an exported file, and cannot {what}; use its run.")
