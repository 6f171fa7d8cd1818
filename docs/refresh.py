"""Run the guides' commands on real speech, and write what they print into their `text` blocks.

python docs/refresh.py [PAGE.md ...]
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import soundfile

from sorilab.cli import main
from sorilab.corpora import read_asc

DOCS = Path(__file__).resolve().parent
ASC = Path(os.environ.get("SORILAB_SHARED", "../shared")).resolve() / "corpora/asc"
BLOCK = re.compile(r"(```sh\n((?:(?!```).)*)```\n)(\n```text\n.*?```\n)?", re.DOTALL)
_TAKES = 4
_DIGITS = "zero one two three four five six seven eight nine".split()


def make_recordings(folder: Path) -> None:
    utterances = read_asc(str(ASC) if ASC.exists() else None).utterances
    speakers = sorted({each.speaker for each in utterances})
    for each in utterances:
        if int(each.take) <= _TAKES:
            path = (
                folder
                / f"s{speakers.index(each.speaker):02}"
                / f"{_DIGITS.index(each.text)}_{int(each.take)}.wav"
            )
            path.parent.mkdir(parents=True, exist_ok=True)
            soundfile.write(path, (sound := each.read()).samples[0], sound.rate)


def printed_by(line: str) -> str:
    words = shlex.split(re.sub(r"^python (\w+)\.py", r"sorilab \1", line))
    if words[0] != "sorilab":
        return subprocess.check_output(line, shell=True, text=True)
    with contextlib.redirect_stdout(out := io.StringIO()):
        if main([x for word in words[1:] for x in _expanded(word)]) > 1:
            raise SystemExit(f"This failed: {line}")
    return out.getvalue().replace(f"{Path.cwd()}/", "")


def _expanded(word: str) -> list[str]:
    return sorted(map(str, Path().glob(word))) if "*" in word or "/[" in word else [word]


def refreshed(text: str) -> str:
    last = text.rfind("```text")

    def run(block: re.Match[str]) -> str:
        if block.start() > last:
            return block[0]
        *_, printed = map(printed_by, block[2].splitlines())
        return block[1] + f"\n```text\n{printed}```\n" * bool(block[3])

    return BLOCK.sub(run, text)


if __name__ == "__main__":
    os.environ["SORILAB_COPIES"] = "0"
    with tempfile.TemporaryDirectory() as scratch:
        make_recordings(recordings := Path(scratch, "recordings"))
        for page in [DOCS / x for x in sys.argv[1:]] or sorted(DOCS.glob("*.md")):
            shutil.copytree(recordings, (folder := Path(scratch, page.stem)) / "recordings")
            with contextlib.chdir(folder):
                page.write_text(refreshed(page.read_text(encoding="utf-8")), encoding="utf-8")
