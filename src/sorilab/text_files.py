"""The one door for users' text files: their encoding, and their size."""

import codecs
import re
from pathlib import Path

from sorilab.errors import UserError
from sorilab.terminal import log

MOST_BYTES = 200_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, encoding: str | None = None) -> str:
    """Decode a file, with every kind of line end as a newline."""
    if not path.is_file():
        raise UserError(f"{path}: {'a folder, not a file' if path.is_dir() else 'no such file'}")
    if path.stat().st_size > MOST_BYTES:
        raise UserError(f"{path}: past the limit of {MOST_BYTES // 10**6} MB for a text file")
    content = path.read_bytes()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UserError(f"{path}: a workbook or archive, not text; save it as CSV (UTF-8)")
    encoding = encoding or _detect_encoding(content, path)
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise UserError(f"{path}: not {encoding} text ({error}); save it as UTF-8") from None
    # Old editors end a file with Ctrl-Z.
    text = text.rstrip("\x1a\x00").replace("\ufeff", "")
    if "\x00" in text:
        raise UserError(f"{path}: not a text file")
    return re.sub("\r+\n|\r", "\n", text)


def _detect_encoding(content: bytes, path: Path) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > min(len(content), 400) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decoded(content, "utf-8") is not None:
        return "utf-8"
    for encoding, fits in (("cp949", _looks_korean), ("cp1252", _looks_western)):
        text = _decoded(content, encoding)
        if text is not None and fits(text):
            log.warning("%s is not UTF-8; read as %s. corpus.encoding overrides.", path, encoding)
            return encoding
    raise UserError(
        f"{path}: cannot tell its text encoding; save it as UTF-8, or name the encoding, "
        "as corpus.encoding=shift_jis"
    )


def _decoded(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeError:
        return None


def _looks_korean(text: str) -> bool:
    # Other code pages often decode as CP949 too, but into rare syllables and Chinese characters.
    foreign = [letter for letter in text if not letter.isascii()]
    common = [x for x in foreign if "가" <= x <= "힣" and len(x.encode("euc_kr")) == 2]
    return len(common) >= 0.9 * len(foreign)


def _looks_western(text: str) -> bool:
    # Accented letters come one or two at a time; other scripts would fill whole words.
    runs = re.findall("[^\x00-\x7f]+", text)
    return all(len(run) <= 3 and re.fullmatch("[À-ÿŒœŠšŽž’‘“”–—…€°«»¡¿\xa0]+", run) for run in runs)
