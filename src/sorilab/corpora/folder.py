"""`corpus=folder`: recordings whose paths say who said what."""

from collections.abc import Sequence
from pathlib import Path

from sorilab.corpora.corpus import SPLIT_NAMES, Corpus, Utterance
from sorilab.corpora.files import list_files, required_path
from sorilab.corpora.inference import infer, swapped_rival
from sorilab.corpora.patterns import FIELDS, USUAL_PATTERN, compiled, relative_name, stem_of
from sorilab.errors import UserError, some_of

__all__ = ["USUAL_PATTERN", "read_folder"]


def read_folder(root: str | None = None, pattern: str | None = None) -> Corpus:
    """Match every audio file below `root` to `pattern`, whatever its ending.

    Without a pattern, one is inferred from the names, if no other is plausible.
    """
    folder = required_path(root, "the folder of recordings")
    shape = compiled(pattern) if pattern else None
    listing = list_files(folder)
    notes, names = listing.notes(folder), [relative_name(each, folder) for each in listing.audio]
    if not names:
        raise UserError(" ".join([f"{folder} holds no audio files.", *notes]))
    if shape is None:
        pattern, told = _inferred(folder, names)
        shape, notes = compiled(pattern), [*told, *notes]
    utterances, problems = [], []
    for path, name in zip(listing.audio, names, strict=True):
        match = shape.fullmatch(stem_of(name))
        fields = dict.fromkeys(FIELDS, "") | (match.groupdict() if match else {})
        if match is None:
            problems.append(f"{path}: does not match {pattern}; rename it, or set corpus.pattern")
        elif fields["split"] and fields["split"].lower() not in SPLIT_NAMES:
            problems.append(f"{path}: '{fields['split']}' is not train, val, enrol or test")
        else:
            fields["split"] = SPLIT_NAMES.get(fields["split"].lower(), "")
            utterances.append(Utterance(path, name=name, **fields))  # type: ignore[arg-type]
    if len(problems) > len(utterances) and (offers := _offers(names)):
        notes.append("\n".join(["The likeliest patterns are:", *offers]))
    return Corpus(utterances, problems, notes=notes)


def _inferred(folder: Path, names: Sequence[str]) -> tuple[str, list[str]]:
    """The only plausible pattern, and what to tell the user of it."""
    readings, is_sure = infer(names)
    if is_sure:
        if readings[0].pattern == USUAL_PATTERN:
            if (rival := swapped_rival(readings)) is None:
                return USUAL_PATTERN, []
            lines = ["The names are read by the usual pattern:", *readings[0].described(len(names))]
            lines += ["If speakers and words are then swapped, give:", *rival.described(len(names))]
            return USUAL_PATTERN, ["\n".join(lines)]
        lines = ["The pattern was inferred from the names:", *readings[0].described(len(names))]
        return readings[0].pattern, ["\n".join(lines)]
    offers = [line for each in readings for line in each.described(len(names))]
    advice = "Give the right one of these" if offers else f"Give one like {USUAL_PATTERN}"
    lines = [
        f"The names in {folder} do not settle who said what; they are {some_of(names)}.",
        f"{advice}, as a setting or with --pattern; or list the files in a manifest.",
    ]
    raise UserError("\n".join(lines + offers))


def _offers(names: Sequence[str]) -> list[str]:
    return [line for each in infer(names)[0] for line in each.described(len(names))]
