"""What the audit finds in real corpora: as they are, and with faults put in at random."""

import argparse
import os
import random
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import soundfile

from sorilab.apps.audit import audit
from sorilab.apps.studies.study import with_tables
from sorilab.corpora import Corpus, Utterance
from sorilab.corpora.detection import read_any
from sorilab.corpora.inspection import usable_corpus
from sorilab.results import findings
from sorilab.results.layout import Grid, as_text
from sorilab.runtime.audio.resampling import resample

CORPORA = {"asc": "asc", "commands": "commands/words.csv"}
WRONG_TEXTS, WRONG_SPEAKERS, COPIES = 0.03, 0.01, 20
KINDS = (findings.WRONG_TEXT, findings.WRONG_SPEAKER, findings.SAME_VOICE, findings.LEAK)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the faults; only 0 is stored")
    seed = parser.parse_args().seed
    corpora, rows, notes = Path(os.environ.get("SORILAB_SHARED", "../shared")) / "corpora", [], []
    for name, place in CORPORA.items():
        corpus, started = usable_corpus(read_any(corpora / place)[1]), time.monotonic()
        clean = audit(corpus)
        seconds, doubted = time.monotonic() - started, {each.name for each in clean.findings}
        kinds = ", ".join(f"{n} {x}" for x, n in Counter(x.kind for x in clean.findings).items())
        notes.append(
            f"Untouched, {name} has {len(doubted)} of {len(corpus.utterances)} clips in doubt "
            f"({kinds}), after {seconds:.0f} s."
        )
        with tempfile.TemporaryDirectory() as folder:
            spoilt, faults = with_faults(corpus, random.Random(seed), Path(folder))
            found = audit(usable_corpus(spoilt)).findings
        for kind in KINDS:
            flagged = {each.name for each in found if each.kind == kind}
            right = len(flagged & faults[kind])
            shares = (100 * right / max(len(x), 1) for x in (faults[kind], flagged))
            rows.append([name, kind, str(len(faults[kind])), *(f"{x:.0f}" for x in shares)])
    grid = Grid(["corpus", "fault", "clips", "found (%)", "precision (%)"], rows, 2, notes)
    print(as_text(grid))
    if seed == 0:
        page = Path(__file__).with_name("README.md")
        page.write_text(with_tables(page.read_text("utf-8"), {"faults": grid}), "utf-8")


def with_faults(
    corpus: Corpus, draw: random.Random, folder: Path
) -> tuple[Corpus, dict[str, set[str]]]:
    """The spoilt corpus, and the names of the clips with each kind of fault."""
    clips, faults = {each.name: each for each in corpus.utterances}, {}
    untouched = draw.sample(sorted(clips), len(clips))
    counts = Counter(each.speaker for each in corpus.utterances)
    doubled = draw.choice(sorted(name for name, count in counts.items() if count >= 20))
    faults[findings.SAME_VOICE] = set([x for x in untouched if clips[x].speaker == doubled][::2])
    untouched = [name for name in untouched if clips[name].speaker != doubled]
    for name in faults[findings.SAME_VOICE]:
        clips[name] = replace(clips[name], speaker=f"{doubled} again")
    for kind, field, share in (
        (findings.WRONG_TEXT, "text", WRONG_TEXTS),
        (findings.WRONG_SPEAKER, "speaker", WRONG_SPEAKERS),
    ):
        labels = {getattr(each, field) for each in corpus.utterances}
        chosen = [untouched.pop() for _ in range(round(share * len(clips)))]
        for name in chosen:
            other = draw.choice(sorted(labels - {getattr(clips[name], field)}))
            clips[name] = replace(clips[name], **{field: other})
        faults[kind] = set(chosen)
    copies = [lossy_copy(clips[untouched.pop()], number, folder) for number in range(COPIES)]
    faults[findings.LEAK] = {each.name for each in copies}
    return Corpus([*clips.values(), *copies]), faults


def lossy_copy(clip: Utterance, number: int, folder: Path) -> Utterance:
    """In another split: quieter, a little shorter, at another rate, as MP3, Vorbis, Opus or GSM."""
    kinds = [
        ("MP3", None, 22_050),
        ("OGG", "VORBIS", 44_100),
        ("OGG", "OPUS", 48_000),
        ("WAV", "GSM610", 8000),
    ]
    (kind, coding, rate), sound = kinds[number % len(kinds)], clip.read()
    samples = 0.7 * resample(sound.samples[0, 123:], sound.rate, rate)
    soundfile.write(path := folder / f"{number}.{kind}", samples, rate, coding, format=kind)
    split = "train" if clip.split == "test" else "test"
    return replace(clip, path=path, name=f"copy{number}", split=split, place="")


if __name__ == "__main__":
    main()
