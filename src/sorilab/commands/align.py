"""`sorilab align`."""

import itertools
import re
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

from sorilab import load
from sorilab.corpora import Utterance, read_manifest
from sorilab.corpora.writing import refuse_replacing, write_manifest
from sorilab.runtime.cli import RAW_RATE, TRUST_CODE, command, flag
from sorilab.runtime.errors import UserError, refuse_if_any
from sorilab.runtime.files import find_file
from sorilab.runtime.rejection import NO_VOICE
from sorilab.runtime.terminal import log, printable
from sorilab.trained.alignment import TimedWord

# A recogniser learns silence from what lies around its words.
_MARGIN_SECONDS = 0.15


@command(
    flag("run", "RUN"),
    flag("audio", "AUDIO", nargs="+"),
    flag("--text", "WORDS", "what is said; by default, recognised"),
    flag("--format", choices=["ctm", "textgrid"], default="ctm"),
    flag("--cut", "DIR", "list the words' spans in DIR/manifest.csv"),
    flag("--speaker", "NAME", "for that manifest"),
    RAW_RATE,
    TRUST_CODE,
)
def align(options: Namespace) -> int:
    if options.format == "textgrid" and len(options.audio) > 1:
        raise UserError("A TextGrid is of one recording; give one, or use --format ctm.")
    if options.speaker and not options.cut:
        raise UserError("--speaker is for the manifest of --cut.")
    manifest = options.cut and Path(options.cut).expanduser() / "manifest.csv"
    if manifest:
        refuse_replacing(manifest)
    run, spans, printed, problems = (
        load(options.run, trust_code=options.trust_code),
        list[Utterance](),
        [],
        [],
    )
    run.require("text")
    code = 0
    for written in options.audio:
        path = find_file(Path.cwd(), written)
        try:
            words = run.align(written, options.text, options.raw_rate)
            seconds = run.seconds_of(written, options.raw_rate)
        except UserError as error:
            problems.append(str(error))
            continue
        if not words and run.lacks_a_voice(written, options.raw_rate):
            log.warning("%s: %s", written, NO_VOICE)
            code = 1
            continue
        is_grid = options.format == "textgrid"
        printed.append(_textgrid(words, seconds) if is_grid else _ctm(words, path.stem))
        spans += _spans(words, path, seconds, options.speaker or "")
    if manifest and spans:
        _add_to(manifest, spans)
    # Last, as a reader such as `head` may end the program.
    for each in printed:
        print(each)
    refuse_if_any(list(dict.fromkeys(problems)), "Some files could not be aligned")
    return code


def _ctm(words: Sequence[TimedWord], name: str) -> str:
    name = re.sub(r"\s", "_", name)
    lines = (f"{name} 1 {x.start:.3f} {x.end - x.start:.3f} {x.word}" for x in words)
    return "\n".join(map(printable, lines))


def _textgrid(words: Sequence[TimedWord], seconds: float) -> str:
    """Praat's long form, in which pauses are empty intervals."""
    named = {word.start: word.word for word in words}
    times = sorted({0.0, seconds, *(x for word in words for x in word[1:] if x < seconds)})
    span = ["xmin = 0", f"xmax = {seconds!r}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *span]
    lines += ["tiers? <exists>", "size = 1", "item []:", "    item [1]:"]
    tier = [
        'class = "IntervalTier"',
        'name = "words"',
        *span,
        f"intervals: size = {len(times) - 1}",
    ]
    for number, (start, end) in enumerate(itertools.pairwise(times), start=1):
        text = printable(named.get(start, "")).replace('"', '""')
        tier += [
            f"intervals [{number}]:",
            f"    xmin = {start!r}",
            f"    xmax = {end!r}",
            f'    text = "{text}"',
        ]
    return "\n".join(lines + [f"        {each}" for each in tier])


def _spans(
    words: Sequence[TimedWord], path: Path, seconds: float, speaker: str
) -> Iterator[Utterance]:
    middles = [0, *((x.end + y.start) / 2 for x, y in itertools.pairwise(words)), seconds]
    for each, (earliest, latest) in zip(words, itertools.pairwise(middles), strict=True):
        start, end = (
            max(each.start - _MARGIN_SECONDS, earliest),
            min(each.end + _MARGIN_SECONDS, latest),
        )
        yield Utterance(
            path, speaker, each.word, start=round(start, 3), end=round(end, 3), model_labelled=True
        )


def _add_to(manifest: Path, spans: list[Utterance]) -> None:
    """Rows of other recordings stay, so that a corpus can be cut speaker by speaker."""
    kept: list[Utterance] = []
    if manifest.exists():
        earlier, redone = read_manifest(str(manifest)), {span.path.resolve() for span in spans}
        refuse_if_any(earlier.problems, f"{manifest} has rows that would be lost")
        kept = [each for each in earlier.utterances if each.path.resolve() not in redone]
    if len({bool(each.speaker) for each in kept + spans}) > 1:
        raise UserError(
            f"{manifest} would name the speakers of some rows only, so a split could put one voice "
            "on both sides. Give --speaker for every recording, or for none."
        )
    write_manifest(manifest, kept + spans)
    log.info("%s now lists these %d spans, as model-labelled.", manifest, len(spans))
