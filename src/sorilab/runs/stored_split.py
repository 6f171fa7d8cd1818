"""Testing a run on a corpus that has been corrected since, with the split that it had."""

from dataclasses import replace

from sorilab.checkpoint import Checkpoint
from sorilab.corpora import Corpus
from sorilab.errors import some_of
from sorilab.results.csv_files import read_csv
from sorilab.results.run_folder import RunFolder
from sorilab.terminal import log

_TAUGHT = ("train", "enrol")


def with_stored_split(corpus: Corpus, run: RunFolder, stored: Checkpoint) -> Corpus | None:
    """None for another corpus, or one that says its own split.

    A split that is drawn depends on the labels, so drawing it again would test on training clips.
    """
    settings, table = run.record["settings"], run.path / "split.csv"
    in_fold, heard = settings.get("data.fold", "null") != "null", set(stored.heard)
    is_given = settings["split"] == "val" or any(each.split for each in corpus.utterances)
    if (is_given and not in_fold) or not table.is_file():
        return None
    splits = dict(read_csv(table)[["utterance", "split"]].to_numpy())
    for each in corpus.utterances:
        # A file that was moved to mend its label is still known by its sound.
        if each.audio.digest in heard and splits.get(each.name) not in _TAUGHT:
            splits[each.name] = "train"
    known = [replace(x, split=splits[x.name]) for x in corpus.utterances if x.name in splits]
    trained = [each.audio.digest in heard for each in known if each.split == "train"]
    is_much_the_same = 2 * sum(trained) > len(trained)
    if not is_much_the_same or not any(each.split == "test" for each in known):
        return None
    log.warning("The corpus has changed since the run was trained. It keeps the run's own split.")
    if others := [each.name for each in corpus.utterances if each.name not in splits]:
        log.warning("Left out %d recording(s) that it lacks: %s", len(others), some_of(others))
    return replace(corpus, utterances=known)
