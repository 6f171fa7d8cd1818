"""The one door for users' text files: their encoding, and their size."""

import gzip
import re
import zlib
from pathlib import Path

from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import log

MOST_BYTES = 200_000_000


def read_text(path: Path, encoding: str | None = None) -> str:
    """Decode a file, gzipped or not, with every kind of line end as a newline."""
    return decoded(read_bytes(path), path, encoding)


def read_bytes(path: Path) -> bytes:
    """Unpacked if it is gzipped, and never more than the limit."""
    if not path.is_file():
        raise UserError(f"{path}: {'a folder, not a file' if path.is_dir() else 'no such file'}")
    too_large = UserError(f"{path}: past the limit of {MOST_BYTES // 10**6} MB for a text file")
    if path.stat().st_size > MOST_BYTES:
        raise too_large
    content = path.read_bytes()
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        with gzip.open(path) as file:
            # Counted first, so that a small file cannot fill the memory.
            if file.seek(MOST_BYTES + 1) > MOST_BYTES:
                raise too_large
        return gzip.decompress(content)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise UserError(f"{path}: truncated or damaged ({error}); copy it again") from None


def decoded(content: bytes, path: Path, encoding: str | None = None) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UserError(f"{path}: a workbook or archive, not text; save it as CSV (UTF-8)")
    encoding = encoding or detected_encoding(content, path)
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise UserError(f"{path}: not {encoding} text ({error}); save it as UTF-8") from None
    # Old editors end a file with Ctrl-Z.
    text = text.rstrip("\x1a\x00").replace("\ufeff", "")
    if "\x00" in text:
        raise UserError(f"{path}: not a text file")
    return re.sub("\r+\n|\r", "\n", text)


def detected_encoding(content: bytes, path: Path) -> str:
    """The user is told of any but UTF-8, as a short text can fit several."""
    import chardet

    # Among all that it knows, it often takes a short Western file for one from an old Mac.
    era = chardet.EncodingEra.MODERN_WEB
    found = chardet.detect(content, encoding_era=era, max_bytes=len(content) + 1)
    encoding = found["encoding"] or "utf-8"
    if not encoding.lower().startswith(("utf-8", "ascii")):
        log.warning("%s is not UTF-8; read as %s. corpus.encoding overrides.", path, encoding)
    return encoding
