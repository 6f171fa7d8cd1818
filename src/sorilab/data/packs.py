"""Cache entries that lie end to end in a few large files.

A file for each clip would cost more to make and to find than its features cost to compute.
"""

import threading
import uuid
import zlib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sorilab.runtime.errors import UserError

_PACK_BYTES = 2**30
_RECORD = np.dtype([("key", "S24"), ("offset", "<u8"), ("size", "<u8"), ("checksum", "<u4")])


class Entry(NamedTuple):
    """Where some bytes lie in a pack. No pack's name is used twice, and it is only added to."""

    pack: Path
    offset: int
    size: int
    checksum: int

    def read(self) -> bytes:
        if zlib.crc32(content := self.part(0, self.size)) != self.checksum:
            raise self._lost()
        return content

    def part(self, start: int, size: int) -> bytes:
        """It is not checked against the checksum."""
        try:
            with self.pack.open("rb", buffering=0) as file:
                file.seek(self.offset + start)
                content = file.read(size)
        except FileNotFoundError:
            raise self._lost() from None
        if len(content) < size:
            raise self._lost()
        return content

    def _lost(self) -> UserError:
        return UserError(f"{self.pack.parent} was cleared or damaged in the run; start again.")


class Packs:
    """Those in one folder, each with an index beside it. The caller must hold the folder's lock."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._writing = folder, threading.Lock()
        self._packs = sorted(folder.glob("*.pack"), key=lambda pack: -pack.stat().st_size)

    def find(self, keys: Collection[str]) -> Iterator[tuple[str, Entry, bytes]]:
        """The entries of these fingerprints that are there and whole, with their contents."""
        wanted, found = np.array([*keys], _RECORD["key"]), set()
        for pack in self._packs:
            records = _records(pack)
            with pack.open("rb") as file:
                length = pack.stat().st_size
                for key, *place in records[np.isin(records["key"], wanted)].tolist():
                    entry = Entry(pack, *place)
                    if key in found or entry.offset + entry.size > length:
                        continue
                    file.seek(entry.offset)
                    if zlib.crc32(content := file.read(entry.size)) == entry.checksum:
                        found.add(key)
                        yield key.decode(), entry, content

    def add(self, contents: Mapping[str, bytes]) -> list[Entry]:
        with self._writing:
            if not self._packs or self._packs[-1].stat().st_size >= _PACK_BYTES:
                self._packs.append(self._folder / f"{uuid.uuid4().hex[:24]}.pack")
            entries, pack = [], self._packs[-1]
            with pack.open("ab") as file:
                for content in contents.values():
                    entries.append(Entry(pack, file.tell(), len(content), zlib.crc32(content)))
                    file.write(content)
            records = [(key, *entry[1:]) for key, entry in zip(contents, entries, strict=True)]
            with pack.with_suffix(".index").open("ab") as index:
                # A job that was killed may have left a part of a record.
                if torn := index.tell() % _RECORD.itemsize:
                    index.truncate(index.tell() - torn)
                index.write(np.array(records, _RECORD).tobytes())
            return entries


def _records(pack: Path) -> np.ndarray:
    index = pack.with_suffix(".index")
    content = index.read_bytes() if index.exists() else b""
    return np.frombuffer(content, _RECORD, len(content) // _RECORD.itemsize)
