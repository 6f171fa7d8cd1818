"""`corpus=labels`: long recordings, each beside Audacity's labels or a Praat TextGrid."""

from collections import defaultdict
from pathlib import Path

from sorilab.corpora.corpus import Corpus, Utterance
from sorilab.corpora.files import Listing, list_files, required_path
from sorilab.corpora.patterns import compiled, fields_in, relative_name
from sorilab.corpora.tables.label_files import LABEL_ENDINGS, is_label_file, read_spans
from sorilab.errors import UserError, some_of
from sorilab.sound.headers import is_audio

_MOST_SAMPLED = 20


def read_labels(
    root: str | None = None,
    pattern: str | None = None,
    tier: str | None = None,
    encoding: str | None = None,
) -> Corpus:
    """Read a folder, or one label file. A recording and its labels differ only in their ending.

    `pattern` takes the speaker and any other fields from each recording's path.
    """
    path = required_path(root, "a folder of recordings and their labels, or one label file")
    folder, listing = (path, list_files(path)) if path.is_dir() else (path.parent, _beside(path))
    labels, shape = _labels_by_stem(listing), compiled(pattern) if pattern else None
    if pattern and "{text" in pattern:
        raise UserError("Here the labels give the texts; take {text} out of corpus.pattern.")
    corpus, used = Corpus([]), set()
    for audio in listing.audio:
        name, own = relative_name(audio, folder), labels.get(audio.with_suffix(""), [])
        try:
            if not own:
                raise UserError(f"{audio}: no labels beside it, as {audio.stem}.txt or .TextGrid")
            if own[0] in used:
                raise UserError(f"{audio}: {own[0].name} already labels another recording")
            used.add(own[0])
            fields = fields_in(audio, name, shape, pattern) if shape else {"speaker": ""}
            spans = read_spans(own[0], tier, encoding, corpus.notes)
            if not spans:
                raise UserError(f"{own[0]}: no labelled spans")
        except UserError as error:
            corpus.problems.append(str(error))
            continue
        for place, span in spans:
            if isinstance(span, str) or span.end <= span.start:
                cause = span if isinstance(span, str) else "a point, or ends before it starts"
                corpus.problems.append(f"{place}: {cause}")
                continue
            given = fields | {"speaker": span.speaker or fields["speaker"], "text": span.text}
            given["take"] = given.get("take") or str(len(corpus.utterances) + 1)
            times = {"start": span.start, "end": span.end, "name": f"{name}@{span.start:g}"}
            corpus.utterances.append(Utterance(audio, place=place, **times, **given))  # type: ignore[arg-type]
    corpus.notes.extend(_left_out(listing, labels, used, folder))
    if not listing.audio:
        raise UserError(f"{path} has no recording beside its labels.")
    if len(listing.audio) > 1 and not any(each.speaker for each in corpus.utterances):
        corpus.notes.append("If the paths name the speakers, say how: corpus.pattern={speaker}")
    return corpus


def has_labels(folder: Path) -> bool:
    """Whether most of its recordings have labels beside them, of more than one span."""
    listing = list_files(folder)
    labels = _labels_by_stem(listing)
    found = [own[0] for x in listing.audio if (own := labels.get(x.with_suffix("")))]
    try:
        counts = [len(read_spans(each, None, None, [])) for each in found[:_MOST_SAMPLED]]
    except UserError:
        counts = [2] * len(found)
    return 2 * len(found) >= len(listing.audio) and sum(counts) > len(counts)


def _beside(labels: Path) -> Listing:
    alike = (x for x in labels.parent.iterdir() if x.stem == labels.stem and x != labels)
    return Listing(sorted(filter(is_audio, alike)), [labels], [])


def _labels_by_stem(listing: Listing) -> dict[Path, list[Path]]:
    """A TextGrid comes before Audacity's labels."""
    found = defaultdict(list)
    files = [each for each in listing.others if is_label_file(each)]
    for each in sorted(files, key=lambda each: LABEL_ENDINGS.index(each.suffix.lower())):
        found[each.with_suffix("")].append(each)
    return found


def _left_out(
    listing: Listing, labels: dict[Path, list[Path]], used: set[Path], folder: Path
) -> list[str]:
    every = {each for own in labels.values() for each in own}
    notes = listing._replace(others=[x for x in listing.others if x not in every]).notes(folder)
    if idle := [each.relative_to(folder) for each in sorted(every - used)]:
        notes.append(f"Left out labels whose recording is missing or has others: {some_of(idle)}.")
    return notes
