"""Whether libsndfile would read all of a file, and whether all of it is there."""

import functools
import mmap
import re
from pathlib import Path

import soundfile

from sorilab.sound.headers import has_more_samples
from sorilab.sound.limits import require_ffmpeg, truncated

# Recorders that write to a pipe cannot go back to the header, and leave a huge length in it.
_UNKNOWN_LENGTH = 0x7FFF_0000
_SAMPLE_BYTES = {
    **dict.fromkeys(("PCM_S8", "PCM_U8", "ULAW", "ALAW"), 1),
    **{"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8},
}
_PLAIN_HEADER_BYTES = 100
# Encoders pad the start and the end, and decoders differ in how much they take off.
_PADDING_SECONDS = 0.3


def reads_whole(path: Path, size: int, file: soundfile.SoundFile) -> bool:
    """Whether libsndfile would give all of the file. Refuses one that is truncated."""
    kind = file.format
    if kind == "FLAC":
        return 0 < file.frames < _UNKNOWN_LENGTH * 2**16
    if kind == "OGG" and (
        file.frames > _UNKNOWN_LENGTH or "Junk after the last page" in file.extra_info
    ):
        if not _ends_its_stream(path):
            raise truncated(path)
        return False
    if kind == "OGG":
        return not _is_chained(path)
    if kind == "MP3":
        stated = file.frames / file.samplerate
        found = _packet_seconds(path, size, path.stat().st_mtime_ns)
        if found < stated - _PADDING_SECONDS and _states_its_length(path):
            raise truncated(path)
        # libsndfile stops at an estimated length, however much follows.
        padding = _PADDING_SECONDS * _states_its_length(path)
        return stated - _PADDING_SECONDS <= found <= stated + padding
    if _is_truncated(path, size, file):
        raise truncated(path)
    if kind in ("WAV", "WAVEX"):
        spare = size - file.frames * file.channels * _SAMPLE_BYTES.get(file.subtype, 0)
        if not file.frames or (spare > _PLAIN_HEADER_BYTES and has_more_samples(path)):
            return False
    return file.subtype != "MPEG_LAYER_III"


@functools.lru_cache(maxsize=64)
def _packet_seconds(path: Path, *version: int) -> float:
    """Remembered, as each span of a long file asks."""
    require_ffmpeg(path)
    from sorilab.sound.decoding import packet_seconds

    return packet_seconds(path)


def _is_chained(path: Path) -> bool:
    with path.open("rb") as raw, mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return content.find(b"OggS\0\2", 1) > 0


def _ends_its_stream(ogg: Path) -> bool:
    """Whether the last page is whole, and is marked as the last."""
    with ogg.open("rb") as raw:
        raw.seek(max(ogg.stat().st_size - 2**17, 0))
        tail = raw.read()
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < 27 or not page[5] & 4:
        return False
    return len(page) >= 27 + page[26] + sum(page[27 : 27 + page[26]])


def _is_truncated(path: Path, size: int, file: soundfile.SoundFile) -> bool:
    # libsndfile shortens the length to fit the file, and says so only in its log.
    if file.format == "NIST":
        with path.open("rb") as raw:
            promised = re.search(rb"sample_count -i (\d+)", raw.read(1024))
        return promised is not None and int(promised[1]) > file.frames
    if file.format == "RF64":
        promised_bytes = re.search(r"Riff size : (\d+)", file.extra_info)
        return promised_bytes is not None and int(promised_bytes[1]) > size
    if "should be" not in (notes := file.extra_info):
        return False
    sizes = re.search(r"(?:data|SSND|Data Size)\s*: (\d+) \(should be (\d+)\)", notes)
    # Some recorders count the header, or all of it but its first eight bytes, as samples.
    return (
        sizes is not None
        and int(sizes[2]) + 1 < int(sizes[1]) < _UNKNOWN_LENGTH
        and int(sizes[1]) not in (size, size - 8)
    )


def _states_its_length(mp3: Path) -> bool:
    """Without such a tag, an MP3's length is only estimated."""
    with mp3.open("rb") as raw:
        return re.search(rb"(Xing|Info)\0\0\0", raw.read(100_000)) is not None
