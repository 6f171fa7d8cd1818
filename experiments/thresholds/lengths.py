"""Is a fusion behind a member, on other days, and on clips unlike its validation's in length?"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
from joblib import Parallel, delayed
from sites import CORPORA, Site, parse_options, read_sites, show, trained_on

from sorilab.corpora import Utterance, read_manifest
from sorilab.corpora.inspection import usable_corpus
from sorilab.corpora.writing import write_manifest
from sorilab.data import Example
from sorilab.data.pools import in_splits, sessions_of, speakers_of
from sorilab.results.layout import Grid
from sorilab.results.uncertainty import Estimate, holm, paired_difference, trials_of
from sorilab.runs.scorer import SystemScorer
from sorilab.runtime.audio.effects import Cut
from sorilab.trained import TrainedRun

Trials = tuple[list[Example], list[Example]]
"""What enrols, and what is tested."""
MEMBERS = ("pretrained", "channel kept", "channel removed", "hmm")
_LONG_SECONDS, _TESTS_PER_READER = 8, 6


def main() -> None:
    options = parse_options(__doc__, ["fusion"])
    sites = read_sites(options.development)
    manifests = [sites[x].write_manifest(options.out / f"{x}.csv") for x in ("commands", "calls")]
    manifests.append(write_whole_calls(sites["calls"], options.out / "whole_calls.csv"))
    trials = unlike_trials(sites["calls"], options.development)
    found = Parallel(options.jobs)(delayed(rows)(x, trials, options.out) for x in manifests)
    header = ["trained on", "enrolment / test", "fusion", *MEMBERS, "behind"]
    notes = ["EER in percent. The last column names any member that is significantly better."]
    show({"lengths": Grid(header, [*itertools.chain(*found)], 2, notes)}, options.publishes)


def unlike_trials(calls: Site, development: bool) -> dict[str, Trials]:
    """Every test is of another call or chapter than the enrolment."""
    words, tested = ([*map(Example.of, each)] for each in (calls.enrol, calls.test))
    first_words = list({each.speaker: each for each in reversed(words)}.values())
    libri = usable_corpus(read_manifest(str(CORPORA / "libri/speech.csv"))).utterances
    libri = in_splits(libri, "train" if development else "test")
    readers = sessions_of([x for x in libri if x.audio.seconds > _LONG_SECONDS + 1]).values()
    read = [chapters[0] for chapters in readers]
    later = [x for own in readers for x in [*itertools.chain(*own[1:])][:_TESTS_PER_READER]]
    long = stretches((x for own in read for x in own[:4]), _LONG_SECONDS)
    return {
        "calls: 5 words / 1 word": (words, tested),
        "calls: 1 word / 1 word": (first_words, tested),
        "calls: a call / a call": (whole_calls(calls.enrol), whole_calls(calls.test)),
        "libri: 30 s / 1 s": (long, stretches(later, 1)),
        "libri: 30 s / 8 s": (long, stretches(later, _LONG_SECONDS)),
        "libri: 2 s / 8 s": (stretches((x[0] for x in read), 2), stretches(later, _LONG_SECONDS)),
    }


def stretches(utterances: Iterable[Utterance], seconds: float) -> list[Example]:
    return [Example.of(replace(x, text="")).with_effect(Cut(1, 1 + seconds)) for x in utterances]


def whole_calls(utterances: Sequence[Utterance]) -> list[Example]:
    """Each call's words, spliced into one clip."""
    calls = itertools.groupby(sorted(utterances, key=lambda x: x.session), lambda x: x.session)
    joined = {name: tuple(own) for name, own in calls}
    return [
        Example(name, own[0].speaker, " ".join(x.text for x in own), own, spliced=True)
        for name, own in joined.items()
    ]


def write_whole_calls(calls: Site, manifest: Path) -> Path:
    """A corpus with one clip to enrol on, which leaves nothing to validate on."""
    (folder := manifest.with_suffix("")).mkdir(exist_ok=True)
    utterances = []
    for call in whole_calls(calls.others):
        first, path = call.sources[0], folder / f"{call.name}.wav"
        soundfile.write(path, call.render(first.audio.rate)[0], first.audio.rate)
        utterances.append(Utterance(path, call.speaker, call.text, first.split))
    write_manifest(manifest, utterances)
    return manifest


def rows(manifest: Path, trials: dict[str, Trials], out: Path) -> list[list[str]]:
    run, found = trained_on(manifest, "fusion", out), []
    for name, (enrol, test) in trials.items():
        table = pd.DataFrame(
            [(x.name, x.speaker, claimed) for x in test for claimed in speakers_of(enrol)],
            columns=["utterance", "speaker", "claimed"],
        )
        table["target"] = 1 * (table["speaker"] == table["claimed"])
        fusion, *members = (
            Estimate([trials_of("verification", table.assign(score=each.ravel()))], "eer")
            for each in scores(run, enrol, test)
        )
        tests = [paired_difference(fusion, member) for member in members]
        proven = holm(np.array([each.p for each in tests])) < 0.05
        ahead = itertools.compress(MEMBERS, proven & [each.difference > 0 for each in tests])
        errors = (f"{each.value:.1f}" for each in (fusion, *members))
        found.append([manifest.stem.replace("_", " "), name, *errors, ", ".join(ahead) or "none"])
    return found


def scores(run: TrainedRun, enrol: list[Example], test: list[Example]) -> list[np.ndarray]:
    """The fusion's, and then each member's: [tests, speakers]."""
    scorer = SystemScorer.of_run(run.path)
    own, tested = (scorer.system.surroundings.cut(x, "mean") for x in (enrol, test))
    speakers = {name: [x for x in own if x.speaker == name] for name in speakers_of(own)}
    model = scorer.system.model.with_classes(scorer.enrol(speakers))
    members = model.member_scores(scorer.system.clips(tested))
    return [model.learnt.weights.fused(members), *members]


if __name__ == "__main__":
    main()
