"""HTK's files, as the HTK Book describes them: HCopy's configuration, and parameter files."""

import re
import struct
from typing import Any

import numpy as np

from sorilab.runtime.errors import refuse_if_any
from sorilab.runtime.terminal import log

BASE_KINDS = {"LPC": 1, "LPREFC": 2, "LPCEPSTRA": 3, "MFCC": 6, "FBANK": 7, "PLP": 11}
QUALIFIERS = {"E": 0o100, "D": 0o400, "A": 0o1000, "Z": 0o4000, "0": 0o20000}
# HTK's own defaults, whose types are the settings' types. Times are in units of 100 ns.
_DEFAULTS: dict[str, Any] = {
    "TARGETKIND": "",
    "TARGETRATE": 0.0,
    "SOURCEKIND": "WAVEFORM",
    "SOURCEFORMAT": "WAV",
    "SOURCERATE": 0.0,
    "BYTEORDER": "VAX",
    "TARGETFORMAT": "HTK",
    "WINDOWSIZE": 256000.0,
    "USEHAMMING": True,
    "PREEMCOEF": 0.97,
    "ZMEANSOURCE": False,
    "USEPOWER": False,
    "NUMCHANS": 20,
    "LOFREQ": -1.0,
    "HIFREQ": -1.0,
    "NUMCEPS": 12,
    "CEPLIFTER": 22,
    "CEPSCALE": 1.0,
    "LPCORDER": 12,
    "COMPRESSFACT": 0.33,
    "RAWENERGY": True,
    "ENORMALISE": True,
    "ESCALE": 0.1,
    "SILFLOOR": 50.0,
    "DELTAWINDOW": 2,
    "ACCWINDOW": 2,
    "SAVECOMPRESSED": False,
    "SAVEWITHCRC": False,
}
_CHOICES = {
    "SOURCEKIND": ("WAVEFORM",),
    "SOURCEFORMAT": ("WAV", "WAVE", "NIST", "AIFF", "SUNAU8", "NOHEAD"),
    "TARGETFORMAT": ("HTK",),
}
# Features that are not implemented, with the value that turns each off.
_ONLY_IF_OFF: dict[str, Any] = {
    "ADDDITHER": 0.0,
    "WARPFREQ": 1.0,
    "SIMPLEDIFFS": False,
    "V1COMPAT": False,
    "DOUBLEFFT": False,
    "NATURALREADORDER": False,
    "NATURALWRITEORDER": False,
}
_POSITIVE = (
    "TARGETRATE",
    "WINDOWSIZE",
    "NUMCHANS",
    "NUMCEPS",
    "LPCORDER",
    "DELTAWINDOW",
    "ACCWINDOW",
)
_LINE = re.compile(r"(?:(?P<module>\w+)\s*:\s*)?(?P<key>\w+)\s*=\s*(?P<value>\S+)")
# The modules that read each key in HCopy, the strongest first. "" is a key with no prefix.
_READERS = {
    "SOURCERATE": ("HPARM", "", "HWAVE"),
    "SOURCEFORMAT": ("HPARM", "", "HWAVE", "HCOPY"),
    "TARGETFORMAT": ("HPARM", "", "HWAVE", "HCOPY"),
    "BYTEORDER": ("HWAVE", ""),
    "NATURALREADORDER": ("HWAVE", "HSHELL", "HPARM", ""),
    "NATURALWRITEORDER": ("HWAVE", "HSHELL", "HPARM", ""),
}
_TRUTHS = {"T": True, "TRUE": True, "F": False, "FALSE": False}
USER_KIND = 9
_COMPRESSED, _CHECKSUMMED = 0o2000, 0o10000
_CHECKSUM_MODULUS = 36897
_LARGEST_SHORT = 32767


def parse_hcopy_config(text: str, name: str) -> dict[str, Any]:
    """Return every setting, with HTK's default for those that the text leaves out."""
    settings, problems, foreign = dict(_DEFAULTS), [], []
    entries: dict[str, tuple[int, int, str]] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if re.match(r"\s*#include\b", line):
            problems.append(f"line {number}: #include is not honoured; paste the file in")
        if not (line := line.partition("#")[0].strip()):
            continue
        if (entry := _LINE.fullmatch(line)) is None:
            problems.append(f"line {number}: not KEY = VALUE")
            continue
        key, module = entry["key"].upper(), (entry["module"] or "").upper()
        if module not in (readers := _READERS.get(key, ("HPARM", ""))):
            foreign.append(f"{module}: {key}")
        elif readers.index(module) <= entries.get(key, (len(readers),))[0]:
            entries[key] = readers.index(module), number, entry["value"]
    for key, (_, number, written) in entries.items():
        if problem := _take(settings, key, written):
            problems.append(f"line {number}: {problem}")
    if foreign:
        log.warning(
            "%s: as in HCopy, other modules' keys do not apply: %s.", name, ", ".join(foreign)
        )
    refuse_if_any(problems or _contradictions(settings), f"{name} cannot be followed")
    return settings


def _take(settings: dict[str, Any], key: str, written: str) -> str | None:
    usual = (_DEFAULTS | _ONLY_IF_OFF).get(key)
    if usual is None:
        return f"{key} is not honoured; remove it"
    word = written.strip("\"'").upper()
    try:
        value = _TRUTHS[word] if isinstance(usual, bool) else type(usual)(word)
    except (KeyError, ValueError):
        return f"{key} = {written} should be {'T or F' if isinstance(usual, bool) else 'a number'}"
    if isinstance(value, float) and not abs(value) < 1e12:
        return f"{key} = {written} is out of range"
    if (key in _ONLY_IF_OFF and value != usual) or value not in _CHOICES.get(key, (value,)):
        return f"{key} = {written} is not honoured"
    if key in _DEFAULTS:
        settings[key] = value
    return None


def _contradictions(settings: dict[str, Any]) -> list[str]:
    base, *qualifiers = settings["TARGETKIND"].split("_")
    headerless = settings["SOURCEFORMAT"] == "NOHEAD"
    rules = {
        f"TARGETKIND must start with one of {', '.join(BASE_KINDS)}": base in BASE_KINDS,
        **{f"TARGETKIND: _{each} is not honoured": each in QUALIFIERS for each in qualifiers},
        "TARGETKIND: _A needs _D": "A" not in qualifiers or "D" in qualifiers,
        "TARGETKIND: _0 is for MFCC and PLP": "0" not in qualifiers or base in ("MFCC", "PLP"),
        **{f"{key} must be set, and above 0": settings[key] > 0 for key in _POSITIVE},
        "SOURCEFORMAT = NOHEAD needs SOURCERATE": not headerless or settings["SOURCERATE"] > 0,
        "BYTEORDER: headerless audio must be VAX (little-endian)": (
            not headerless or settings["BYTEORDER"] == "VAX"
        ),
    }
    return [rule for rule, holds in rules.items() if not holds]


def htk_bytes(
    frames: np.ndarray, period_ticks: int, kind: int, compress: bool = False, checksum: bool = False
) -> bytes:
    """The file for `frames` [time, size]. The period is in units of 100 ns."""
    rows = len(frames)
    row_bytes = 4 * frames.shape[1]
    body = frames.astype(">f4").tobytes()
    if compress:
        high, low = frames.max(axis=0).astype(float), frames.min(axis=0).astype(float)
        scale = 2 * _LARGEST_SHORT / np.where(high > low, high - low, 2 * _LARGEST_SHORT)
        offset = (high + low) / 2 * scale
        shorts = np.round(frames * scale - offset).astype(">i2")
        # The two rows of floats count as four rows of shorts.
        body = np.array([scale, offset], ">f4").tobytes() + shorts.tobytes()
        rows, row_bytes, kind = rows + 4, row_bytes // 2, kind | _COMPRESSED
    if checksum:
        # HTK's running sum over 16-bit words is the remainder of the body read as one number.
        body += struct.pack(">H", int.from_bytes(body, "big") % _CHECKSUM_MODULUS)
        kind |= _CHECKSUMMED
    return struct.pack(">iihh", rows, period_ticks, row_bytes, kind) + body
