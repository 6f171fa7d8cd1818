"""What a file's first bytes say that it is, and whether its stated length can be trusted."""

import functools
import mmap
import re
import struct
from pathlib import Path

import soundfile

from sorilab.errors import UserError
from sorilab.sound.limits import truncated

HEADERLESS_CODINGS = {
    **dict.fromkeys((".pcm", ".raw"), "PCM_16"),
    **dict.fromkeys((".ulaw", ".mulaw", ".ul", ".mu", ".pcmu"), "ULAW"),
    **dict.fromkeys((".alaw", ".al", ".pcma"), "ALAW"),
}
AUDIO_ENDINGS = (
    *(".wav", ".flac", ".ogg", ".opus", ".mp3", ".sph", ".nist", ".aif", ".aiff", ".au", ".rf64"),
    *(".m4a", ".aac", ".mp4", ".webm", ".wma", ".amr", ".3gp", ".caf", ".oga", ".gsm", ".mka"),
    *HEADERLESS_CODINGS,
)
# Samples with no header could not begin like this by chance.
_SURE_SIGNS = re.compile(
    rb"(RIFF|RIFX|RF64|BW64)....WAVE|fLaC[\0\x80]|OggS\0|NIST_1A|FORM....AIF|\.snd\0|caff\0"
    rb"|#!AMR|\x1a\x45\xdf\xa3|....ftyp(?!hei|mif|avif)|riff\x2e\x91|\x30\x26\xb2\x75|ID3[\2-\4]\0"
    rb"|RIFF....AVI |wvpk|MAC |TTA1|ajkg|FLV\1|Creative Voice|\0\0\1\xba",
    re.DOTALL,
)
# MP3, AAC and AC-3 frames; but FF FE opens UTF-16 text.
_FRAME_SIGNS = re.compile(rb"\xff[\xe2-\xe5\xf0-\xfd]|\x0b\x77")
# Recorders that write to a pipe cannot go back to the header, and leave a huge length in it.
_UNKNOWN_LENGTH = 0x7FFF_0000
_SAMPLE_BYTES = {
    **dict.fromkeys(("PCM_S8", "PCM_U8", "ULAW", "ALAW"), 1),
    **{"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8},
}
_PLAIN_HEADER_BYTES, _TAG_BYTES = 100, 128
# Encoders pad the start and the end, and decoders differ in how much they take off.
_PADDING_SECONDS = 0.3


def has_header(path: Path) -> bool:
    return _SURE_SIGNS.match(_start_of(path)) is not None


def is_audio(path: Path) -> bool:
    """By its ending, or else by its content."""
    if path.suffix.lower() in AUDIO_ENDINGS:
        return True
    if not path.is_file():
        return False
    return has_header(path) or _FRAME_SIGNS.match(_start_of(path)) is not None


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


def has_more_samples(wav: Path) -> bool:
    """Whether samples, and no other chunk, follow where a WAV header says that they end."""
    with wav.open("rb") as raw:
        if raw.read(12)[:4] != b"RIFF":
            return False
        while len(head := raw.read(8)) == 8:
            name, length = struct.unpack("<4sI", head)
            after = raw.seek(length + length % 2, 1)
            if name == b"data":
                following, left = raw.read(4096), wav.stat().st_size - after
                if following.startswith(b"RIFF"):
                    raise UserError(f"{wav}: several WAV files joined; split them again")
                chunk = re.match(rb"\0?[ -~]{4}(....)", following, re.DOTALL)
                is_chunk = chunk is not None and int.from_bytes(chunk[1], "little") <= left
                is_tag = following.startswith((b"ID3", b"TAG", b"APETAGEX"))
                is_padding = left <= max(len(following), _TAG_BYTES) and not any(following)
                return not length or not (is_chunk or is_tag or is_padding or left < _TAG_BYTES)
    return False


def refuse_joined_flac(path: Path, content: bytes) -> None:
    if content.find(b"fLaC\0\0\0\x22", content.find(b"fLaC") + 1) > 0:
        raise UserError(f"{path}: several FLAC files joined; split them again")


def _start_of(path: Path) -> bytes:
    try:
        with path.open("rb") as raw:
            return raw.read(32)
    except OSError:
        return b""


@functools.lru_cache(maxsize=64)
def _packet_seconds(path: Path, *version: int) -> float:
    """Remembered, as each span of a long file asks."""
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
