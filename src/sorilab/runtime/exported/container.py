"""The bytes of an exported file: an ordinary ONNX model, and then the parts that only we read.

Programs unpack the model's one output, so it can have no more. The others are declared in an
attachment, which is itself a piece of a model: protobuf merges messages that follow one another.
The attachments are a field that ONNX does not define, and so passes over.
"""

import json
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

from sorilab.errors import UserError

EXPORT_FORMAT = 3
WORDS_FORMAT = 2
"""Format 3 differs only for speakers: a reader must ask the ready verifier."""
# In ONNX's ModelProto.
_GRAPH, _METADATA, _ATTACHMENTS = 7, 14, 2047
_CHECKED_KEYS = ("sample_rate", "classes", "contents", "attachments")
_FIXED_SIZES = {1: 8, 5: 4}


@dataclass(frozen=True, eq=False)
class Container:
    name: str
    model: memoryview
    metadata: dict[str, str]
    attachments: dict[str, memoryview]

    @classmethod
    def of(cls, name: str, content: bytes) -> Self:
        """Refuses a file that is damaged, another program's, or newer."""
        try:
            found = [*_fields(view := memoryview(content))]
            entries = (dict(_fields(each)) for number, each in found if number == _METADATA)
            metadata = {str(x[1], "utf-8"): str(x.get(2, b""), "utf-8") for x in entries}
            graph = dict(found)[_GRAPH]
            if not {"format_version", "classes", "sample_rate"} <= metadata.keys():
                raise UserError(f"{name} is an ONNX model, but `sorilab export` did not write it.")
            if (version := int(metadata["format_version"])) > EXPORT_FORMAT:
                raise UserError(
                    f"{name} has format {version}, newer than this release's {EXPORT_FORMAT}; "
                    "upgrade sorilab."
                )
            if version == 1 and "contents" not in metadata:
                return cls(name, view, metadata, {})
            attached = dict(found)[_ATTACHMENTS]
            if metadata["checksum"] != _checksum(graph, attached, metadata):
                raise ValueError
        except (ValueError, KeyError, IndexError):
            raise damaged(name) from None
        spans = json.loads(metadata["attachments"])
        return cls(name, view, metadata, {x: attached[slice(*spans[x])] for x in spans})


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
