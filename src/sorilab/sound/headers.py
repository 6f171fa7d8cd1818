"""What a file's first bytes say that it is, and whether its stated length can be trusted."""

import re
import struct
from pathlib import Path

from sorilab.errors import UserError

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
_TAG_BYTES = 128


def has_header(path: Path) -> bool:
    return _SURE_SIGNS.match(_start_of(path)) is not None


def is_audio(path: Path) -> bool:
    """By its ending, or else by its content."""
    if path.suffix.lower() in AUDIO_ENDINGS:
        return True
    if not path.is_file():
        return False
    return has_header(path) or _FRAME_SIGNS.match(_start_of(path)) is not None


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
