"""`sorilab check` and `audit`, and how every command reads the corpus that it is given."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from sorilab.corpora import Corpus, Utterance
from sorilab.corpora.classes import TextSettings, with_classes
from sorilab.corpora.corpus import LABEL, NONE_NAMES
from sorilab.corpora.detection import read_any
from sorilab.corpora.inspection import copies_under_other_texts, inspect_corpus, usable_corpus
from sorilab.corpora.survey import label_problems, summary
from sorilab.corpora.writing import refuse_replacing, write_manifest
from sorilab.runtime.audio.channels import to_mono
from sorilab.runtime.audio.speech import holds_a_voice
from sorilab.runtime.cli import RAW_RATE, command, flag
from sorilab.runtime.errors import UserError, by_kind, some_of
from sorilab.runtime.files import write_text
from sorilab.runtime.rejection import is_none
from sorilab.runtime.terminal import printable, progress
from sorilab.runtime.threads import map_threads

CORPUS = flag("corpus", "CORPUS", "a folder or manifest")
SKIP_BAD = flag("--skip-bad", help="go on without unreadable files")
AUDIO = flag("--audio", help="embed recordings in the HTML page")
PHRASES = flag("--phrases", help="as text.phrases", choices=["true", "false"])
NONE = flag("--none", "NAMES", "as text.none, with commas; '' for off")
PATTERN = flag("--pattern", "PATTERN", "of a plain folder, as {speaker}/{text}_{take}.wav")
LABEL_COLUMN = flag("--label", "COLUMN", "the column to classify by, as task.label")
ENCODING = flag("--encoding", "ENCODING", "of a manifest or Kaldi folder, if it is misread")
_NOTES_HEADING = "Notes of an audit by sorilab"


def text_settings(options: Namespace) -> TextSettings:
    none = NONE_NAMES if options.none is None else [x for x in options.none.split(",") if x]
    return TextSettings({"true": True, "false": False}.get(options.phrases), none)


def read_listed(options: Namespace) -> tuple[str, Corpus]:
    """With its `corpus=` choice."""
    return read_any(options.corpus, options.pattern, options.encoding, text_settings(options).none)


def usable(listed: Corpus, options: Namespace) -> Corpus:
    audio = options.raw_rate, options.skip_bad
    return usable_corpus(listed, *audio, skip_flag="--skip-bad", none=text_settings(options).none)


@command(
    flag("path", "PATH"),
    flag("--all", help="list every problem, not each kind"),
    flag("--keep-spellings", help="as text.normalize=false"),
    PHRASES,
    NONE,
    PATTERN,
    ENCODING,
    RAW_RATE,
)
def check(options: Namespace) -> int:
    text = text_settings(options)
    kind, listed = read_any(options.path, options.pattern, options.encoding, text.none)
    corpus = inspect_corpus(listed, options.raw_rate, not options.keep_spellings, text.none)
    # Such a corpus is shown as it was read, and its notes say how recognition would take it.
    corpus, classes = (corpus, []) if corpus.speakers_may_be_words else with_classes(corpus, text)
    problems = [*corpus.problems, *copies_under_other_texts(corpus), *label_problems(corpus)]
    shown = problems if options.all else by_kind(problems)
    lines = [
        f"Layout: corpus={kind}",
        *(line for note in corpus.notes for line in note.split("\n")),
        *summary(corpus),
        *classes,
        *_without_a_voice([x for x in corpus.utterances if not is_none(x.text)], options.all),
        f"Problems: {len(problems) or 'none'}"
        + " (--all lists each)" * (len(shown) < len(problems)),
        *(f"  - {each}" for each in shown),
    ]
    print("\n".join(map(printable, lines)))
    return 2 if problems else 0


def _without_a_voice(utterances: Sequence[Utterance], lists_all: bool) -> list[str]:
    """They are not counted as problems, since the detector can miss a word."""

    def is_spoken(utterance: Utterance) -> bool:
        sound = utterance.read()
        advance(1)
        return holds_a_voice(to_mono(sound.samples, sound.rate), sound.rate)

    with progress("Finding speech", len(utterances)) as advance:
        spoken = map_threads(is_spoken, utterances)
    names = [each.name for each, found in zip(utterances, spoken, strict=True) if not found]
    listed = ", ".join(names) if lists_all else some_of(names)
    return [f"No voice was heard in {len(names)} recording(s): {listed}"] * bool(names)


@command(
    CORPUS,
    flag("--out", "FILE.csv", "list every finding"),
    flag("--notes", "FILE.txt", "say what could not be checked"),
    flag("--fixed", "FILE.csv", "write a manifest with the suggestions"),
    flag("--report", "FILE.html", "write a page to look and listen at"),
    LABEL_COLUMN,
    AUDIO,
    SKIP_BAD,
    PHRASES,
    NONE,
    PATTERN,
    ENCODING,
    RAW_RATE,
)
def audit(options: Namespace) -> int:
    # Imported here, so that `check` does not wait for pandas and matplotlib.
    from sorilab.apps.reports import audit_page, refuse_replacing_page
    from sorilab.results.csv_files import write_csv
    from sorilab.results.findings import COLUMNS

    given = options.out, options.notes, options.fixed, options.report
    out, notes, fixed, page = (path and Path(path).expanduser() for path in given)
    source = Path(options.corpus).expanduser().resolve()
    named = [each.resolve() for each in (out, notes, fixed, page) if each]
    if len({source, *named}) <= len(named):
        raise UserError(
            "--out, --notes, --fixed and --report each need a file of their own, not the corpus."
        )
    if out:
        refuse_replacing(out, COLUMNS)
    if notes:
        refuse_replacing(notes, _NOTES_HEADING.split())
    if fixed:
        refuse_replacing(fixed)
    if page:
        refuse_replacing_page(page)
    _, listed = read_listed(options)
    corpus = usable(listed, options)
    from sorilab.apps.audit import audit, with_suggestions, with_unreadable

    is_only_labelled = all(LABEL in x.attributes and not x.text for x in corpus.utterances)
    is_only_labelled &= not any(x.speaker == x.attributes.get(LABEL) for x in corpus.utterances)
    column = options.label.lower() if options.label else LABEL if is_only_labelled else None
    found = with_unreadable(
        audit(corpus, text=text_settings(options), column=column), listed, corpus
    )
    lines = [found.headline(), *(f"  - {each}" for each in found.sentences()), *found.notes]
    if notes:
        write_text(notes, "\n".join([_NOTES_HEADING, *found.notes, ""]))
    if out:
        write_csv(out, found.table())
        lines.append(f"Findings: {out}")
    if fixed:
        utterances = with_suggestions(corpus, found, column)
        write_manifest(fixed, utterances, corpus.speakers_may_be_words)
        changed = sum(utterance.model_labelled for utterance in utterances)
        lines.append(f"Manifest, with {changed} model-labelled rows: {fixed}")
    if page:
        write_text(page, audit_page(source.name, found, corpus, options.audio))
        lines.append(f"Report: {page}")
    print("\n".join(map(printable, lines)))
    return 0
