"""An exported file: its bytes, what it holds beside its graphs, and running those graphs."""

import json
import threading
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sorilab.runtime.audio.channels import Channel
from sorilab.runtime.audio.nearest_voice import WordLimits
from sorilab.runtime.cosines import Embedder
from sorilab.runtime.errors import UserError
from sorilab.runtime.migrations import current_format, migrated
from sorilab.runtime.onnx_sessions import open_session
from sorilab.runtime.state import State, from_json, read_record
from sorilab.runtime.threads import thread_count

WORDS_FORMAT = 2
"""Format 3 differs only for speakers, so a file of words stays open to readers of format 2."""
# In ONNX's ModelProto.
_GRAPH, _METADATA, _ATTACHMENTS = 7, 14, 2047
_CHECKED_KEYS = ("sample_rate", "classes", "contents", "attachments")
_FIXED_SIZES = {1: 8, 5: 4}
TEXT_KEYS = ("task", "model")
"""The other values of the metadata are JSON."""
SCORES = "scores"
"""The one output that the file declares."""
MODEL, OUTPUTS = "model", "outputs"
DETECTOR, ENDPOINTS, VOICEPRINT, GATE = "detector", "endpoints", "voiceprint", "gate"
# A smaller model's threads would only wait for each other.
_BYTES_WORTH_THREADS = 10_000_000


# The bytes of an exported file: an ordinary ONNX model, and then the parts that only we read.
# Programs unpack the model's one output, so it can have no more. The others are declared in an
# attachment, which is itself a piece of a model: protobuf merges messages that follow one another.
# The attachments are a field that ONNX does not define, and so passes over.


@dataclass(frozen=True, eq=False)
class Container:
    name: str
    model: memoryview
    metadata: dict[str, str]
    attachments: dict[str, memoryview]

    @classmethod
    def of(cls, name: str, content: bytes) -> Self:
        """Refuses a file that is damaged, or another program's."""
        try:
            found = [*_fields(view := memoryview(content))]
            entries = (dict(_fields(each)) for number, each in found if number == _METADATA)
            metadata = {str(x[1], "utf-8"): str(x.get(2, b""), "utf-8") for x in entries}
            graph = dict(found)[_GRAPH]
            if not {"format_version", "classes", "sample_rate"} <= metadata.keys():
                raise UserError(f"{name} is an ONNX model, but `sorilab export` did not write it.")
            if "contents" not in metadata or int(metadata["format_version"]) > current_format(
                "export"
            ):
                return cls(name, view, metadata, {})
            attached = dict(found)[_ATTACHMENTS]
            if metadata["checksum"] != _checksum(graph, attached, metadata):
                raise ValueError
        except (ValueError, KeyError, IndexError):
            raise damaged(name) from None
        spans = json.loads(metadata["attachments"])
        return cls(name, view, metadata, {span: attached[slice(*spans[span])] for span in spans})


def damaged(name: str) -> UserError:
    return UserError(f"{name} is damaged or altered, or is no ONNX model; copy or export it again.")


def sealed(model: bytes, metadata: Mapping[str, str], attachments: Mapping[str, bytes]) -> bytes:
    """The whole file, from an ONNX model that has no metadata yet."""
    spans, size = {}, 0
    for name, each in attachments.items():
        spans[name] = size, (size := size + len(each))
    attached, entries = (
        b"".join(attachments.values()),
        {**metadata, "attachments": json.dumps(spans)},
    )
    entries["checksum"] = _checksum(dict(_fields(memoryview(model)))[_GRAPH], attached, entries)
    pairs = (_field(1, key.encode()) + _field(2, x.encode()) for key, x in entries.items())
    return b"".join([model, *(_field(_METADATA, x) for x in pairs), _field(_ATTACHMENTS, attached)])


def _checksum(graph: memoryview, attached: bytes | memoryview, metadata: Mapping[str, str]) -> str:
    total = zlib.crc32(attached, zlib.crc32(graph))
    for key in _CHECKED_KEYS:
        total = zlib.crc32(metadata[key].encode(), total)
    return str(total)


def _fields(message: memoryview) -> Iterator[tuple[int, memoryview]]:
    """Each field of a protobuf message that is text, bytes or a message, with its number."""
    place = 0
    while place < len(message):
        tag, place = _varint(message, place)
        if (kind := tag & 7) in (0, 2):
            size, place = _varint(message, place)
            if kind == 2:
                yield tag >> 3, message[place : (place := place + size)]
        else:
            place += _FIXED_SIZES[kind]
    if place > len(message):
        raise ValueError


def _varint(message: memoryview, place: int) -> tuple[int, int]:
    value = 0
    for count in range(10):
        value |= (message[place + count] & 127) << 7 * count
        if message[place + count] < 128:
            return value, place + count + 1
    raise ValueError


def _field(number: int, content: bytes) -> bytes:
    head = bytearray()
    for value in (number << 3 | 2, len(content)):
        while value > 127:
            head.append(value & 127 | 128)
            value >>= 7
        head.append(value)
    return bytes(head) + content


@dataclass(frozen=True, kw_only=True)
class Contents:
    """What `sorilab.load` needs to answer from the file as its run did."""

    id: str
    """Enrolments beside the file carry it."""
    deployment: State
    """The run's `Deployment`, less its scorer and store. A voice may be only a `column`."""
    channel: Channel = "mean"
    hears_channels: bool = False
    """Whether its run hears each channel apart, which a file cannot."""
    assumed_rate: int | None = None
    """What all audio is taken to be sampled at, as an HTK config may ask."""
    other_rates: Sequence[int] = ()
    """At which parts of the model hear a recording. Each has an input of its own."""
    fewest_samples: int
    most_samples: int | None = None
    decoder: State | None = None
    word_frames: str | None = None
    embedding: str | None = None
    """The output that is a clip's embedding, unless `embedders` or `voiceprint` names one."""
    columns: str | None = None
    """The output with a score for each voice that came with the file."""
    embedders: list[Embedder] | None = None
    """As trained; and then with a calibration's background, if it has one."""
    voiceprint: str | None = None
    """The output that is one, if the model is the ready verifier. Others attach that graph."""
    synthetic: bool = False
    cannot_enrol: str = ""
    cannot_reject: str = ""
    """These two are the reasons, if so."""
    false_accept: float | None = None
    """What `verify` allows unless it is told."""
    reject_threshold: float | None = None
    listen_threshold: float | None = None
    sure_threshold: float | None = None
    word_limits: WordLimits | None = None
    """These four are for JavaScript, which does not work them out."""

    @classmethod
    def of(cls, container: Container) -> Self:
        try:
            stored = {
                key: value if key in TEXT_KEYS else from_json(value)
                for key, value in container.metadata.items()
                if key in ("format_version", "task", "classes", "sample_rate", "contents")
            }
        except (ValueError, KeyError, TypeError):
            raise damaged(container.name) from None
        contents = migrated("export", stored, container.name).get("contents")
        return read_record(cls, contents, container.name)


def input_at(rate: int) -> str:
    return f"samples_at_{rate}"


class Graphs:
    """Each takes mono samples, and is opened at its first use."""

    def __init__(self, container: Container) -> None:
        self.name, self._lock = container.name, threading.Lock()
        self._unopened = {x: bytes(each) for x, each in container.attachments.items()}
        model = b"".join([container.model, self._unopened.pop(OUTPUTS, b"")])
        self._sessions = {MODEL: self._opened(model)}

    def __contains__(self, graph: str) -> bool:
        return graph in self._unopened or graph in self._sessions

    def run(self, graph: str, samples: np.ndarray, **others: np.ndarray) -> dict[str, np.ndarray]:
        with self._lock:
            if graph not in self._sessions:
                self._sessions[graph] = self._opened(self._unopened[graph])
        session, names = self._sessions[graph]
        # onnxruntime's exceptions have no base class of their own.
        try:
            found = session.run(names, {"samples": np.asarray(samples, np.float32)[None]} | others)
        except Exception as error:
            cause = _brief(error)
            raise UserError(f"{self.name} cannot score {len(samples)} samples: {cause}") from None
        return dict(zip(names, found, strict=True))

    def _opened(self, model: bytes) -> tuple[Any, list[str]]:
        try:
            session = open_session(
                model, thread_count() if len(model) > _BYTES_WORTH_THREADS else 1
            )
        except Exception as error:
            raise UserError(f"onnxruntime cannot open {self.name}: {_brief(error)}") from None
        return session, [each.name for each in session.get_outputs()]


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:300]
