from collections import Counter

import numpy as np
import pytest
import soundfile
from making import RATE, manifest, voice_rows

from sorilab.corpora import (
    read_an4,
    read_asc,
    read_folder,
    read_fsdd,
    read_manifest,
    read_synthetic,
)
from sorilab.corpora.inspection import usable_corpus
from sorilab.data import DataModule, DigitStrings, FastSpeech, Goal, IsolatedWords, NearFar
from sorilab.data.splits import examples_key, sources_of
from sorilab.runtime.errors import UserError

VERIFY, IDENTIFY, RECOGNISE = Goal("speaker", True), Goal("speaker"), Goal("text")


def splits_of(data, corpus, goal):
    data.bind(usable_corpus(corpus), goal)
    data.setup()
    return data.splits


def speakers(examples):
    return {each.speaker for each in examples}


def takes(examples):
    return {int(each.take) for each in sources_of(examples)}


def test_digits4_on_asc_is_the_fixed_protocol(shared):
    corpus = read_asc(shared / "corpora/asc")
    splits = splits_of(DigitStrings(), corpus, VERIFY)
    test, val = splits.test["test"], splits.val["test"]
    assert speakers(splits.train) == {x.speaker for x in corpus.utterances if x.split != "train"}
    assert (len(speakers(test.enrol)), len(test.enrol), len(test.examples)) == (18, 18 * 105, 630)
    assert (takes(test.enrol), takes(test.examples)) == (set(range(1, 8)), {8, 9, 10})
    assert (takes(val.enrol), takes(val.examples)) == (set(range(1, 6)), {6, 7})
    assert len({each.text for each in test.examples}) == 35
    assert all(each.notes == ["spliced"] and len(each.words) == 4 for each in test.examples)


def test_nearfar4_on_asc_is_the_fixed_protocol(shared):
    splits = splits_of(NearFar(test_share=0.5), read_asc(shared / "corpora/asc"), VERIFY)
    cross = splits.test["cross"]
    assert (len(speakers(splits.train)), len(speakers(cross.examples))) == (18, 12)
    assert (takes(cross.enrol), takes(cross.examples)) == ({1, 2, 3, 4, 5}, {6, 7, 8, 9, 10})
    assert {x.condition for x in cross.enrol} == {"near"} and {
        x.condition for x in cross.examples
    } == {"far"}
    assert len({each.text for each in splits.examples()}) == 1
    rooms = [
        {x.effects[0].layout for x in own} for own in (splits.train, cross.enrol, cross.examples)
    ]
    assert sum(map(len, rooms)) == len(set.union(*rooms))
    # Every test room is shared by many speakers, so that no room gives one away.
    visitors = Counter(
        layout for layout, _ in {(x.effects[0].layout, x.speaker) for x in cross.examples}
    )
    assert min(visitors.values()) >= 6
    assert {x.effects[0].noise_slope for x in splits.train}.isdisjoint(
        x.effects[0].noise_slope for x in cross.examples
    )


def test_published_splits_are_kept_and_validation_comes_from_training(shared):
    an4 = splits_of(DataModule(), read_an4(shared / "corpora/an4"), RECOGNISE)
    held_out = an4.val["test"].examples
    assert len(an4.test["test"].examples) == 130 and len(an4.train) + len(held_out) == 948
    assert speakers(held_out).isdisjoint(speakers(an4.train))
    fsdd = splits_of(IsolatedWords(leave_out=2), read_fsdd(shared / "corpora/fsdd"), RECOGNISE)
    assert speakers(fsdd.test["test"].examples) == {"lucas"} and "lucas" not in speakers(fsdd.train)


@pytest.mark.parametrize("goal", [VERIFY, IDENTIFY, RECOGNISE])
@pytest.mark.parametrize("kind", [DataModule, IsolatedWords, DigitStrings, FastSpeech, NearFar])
def test_a_corpus_without_splits_gets_a_seeded_one_with_no_take_on_both_sides(voices, kind, goal):
    splits, again = (splits_of(kind(), read_folder(voices), goal) for _ in range(2))
    assert examples_key(splits.examples()) == examples_key(again.examples())
    for condition in splits.test.values():
        learnt = {each.path for each in sources_of(splits.train + condition.enrol)}
        assert learnt.isdisjoint(each.path for each in sources_of(condition.examples))
        assert speakers(splits.train).isdisjoint(speakers(condition.examples)) == (goal != IDENTIFY)
        assert len({each.name for each in condition.examples}) == len(condition.examples)


def test_a_speaking_corpus_says_its_strings_whole_and_anew():
    splits = splits_of(DigitStrings(strings=4, repetitions=2), read_synthetic(8, 4), VERIFY)
    examples = splits.examples()
    assert not any(each.spliced for each in examples)
    assert splits.val["test"].enrol == splits.test["test"].enrol
    assert len({x.key for x in examples}) == (3 * 2 + 4 * (2 + 1 + 1)) * 4


def by_role(speaker, take):
    return "train" if speaker < 3 else "enrol" if take < 4 else "test"


def test_leakage_is_refused(voices, tmp_path):
    rows = voice_rows(voices, by_role)
    soundfile.write(tmp_path / "copy.flac", soundfile.read(voices / "s04/0_1.wav")[0], RATE)
    faults = {
        "same audio": ("copy.flac", "s04", "0", "test"),
        "s00 would be both": (voices / "s00/5_1.wav", "s00", "5", "enrol"),
    }
    for cause, row in faults.items():
        with pytest.raises(UserError, match=f"Leakage.*{cause}"):
            splits_of(
                DataModule(), read_manifest(manifest(tmp_path / "m.csv", [*rows, row])), VERIFY
            )


def test_overlapping_spans_are_leakage(voices, tmp_path):
    path = voices / "s00/3_1.wav"
    rows = [(path, "a", "3", "train", 0, 0.3), (path, "b", "3", "test", 0.1, 0.35)]
    table = manifest(tmp_path / "m.csv", rows, "path,speaker,text,split,start,end")
    with pytest.raises(UserError, match="Leakage"):
        splits_of(DataModule(), read_manifest(table), RECOGNISE)


def test_too_little_data_says_what_is_missing(voices, tmp_path):
    rows = voice_rows(voices)
    cases = [
        (rows[:1], RECOGNISE, "nothing for the test split"),
        (rows[:24], VERIFY, "at least three speakers"),
        (rows[:25], IDENTIFY, "Only one clip of s02"),
    ]
    for own, goal, cause in cases:
        with pytest.raises(UserError, match=cause):
            splits_of(DataModule(), read_manifest(manifest(tmp_path / "m.csv", own)), goal)


def test_every_condition_is_tested_and_a_given_validation_split_is_kept(voices, tmp_path):
    rows = voice_rows(voices, lambda speaker, take: "noisy" if take < 3 else "quiet")
    table = manifest(tmp_path / "m.csv", rows, "path,speaker,text,condition")
    assert set(splits_of(DataModule(), read_manifest(table), IDENTIFY).test) == {"noisy", "quiet"}
    table = manifest(
        table, voice_rows(voices, lambda speaker, take: "dev" if speaker == 0 else "train")
    )
    assert speakers(
        splits_of(DataModule(), read_manifest(table), RECOGNISE).val["test"].examples
    ) == {"s00"}


def test_noise_and_telephone_are_further_conditions(voices):
    data = DataModule(snr=[20, 0], noise=str(voices / "s00"), telephone=True)
    conditions = splits_of(data, read_folder(voices), RECOGNISE).test
    assert list(conditions) == ["test", "snr20", "snr0", "telephone"]
    clean, quiet, loud, _ = (each.examples[0].render(RATE) for each in conditions.values())
    np.testing.assert_allclose(loud - clean, 10 * (quiet - clean), atol=1e-5)
    assert conditions["snr0"].examples[0].notes == ["noise added"]


def test_fast_speech_is_compressed_unless_the_corpus_has_its_own(voices, tmp_path):
    splits = splits_of(FastSpeech(), read_folder(voices), RECOGNISE)
    normal, fast = (splits.test[name].examples for name in ("normal", "fast"))
    assert {each.condition for each in splits.train} == {"normal"} and len(fast[0].words) == 10
    assert 1.6 <= normal[0].render(RATE).size / fast[0].render(RATE).size <= 2.4
    assert fast[0].notes == ["spliced", "simulated tempo"]
    rows = voice_rows(voices, lambda speaker, take: "fast" if take > 2 else "normal")
    table = manifest(tmp_path / "m.csv", rows, "path,speaker,text,condition")
    own = splits_of(FastSpeech(), read_manifest(table), RECOGNISE)
    assert set(own.test) == {"normal", "fast"} and not any(x.notes for x in own.examples())


def test_recorded_pairs_are_used_without_simulation(voices, tmp_path):
    rows = [
        (
            voices / f"s0{s}/{digit}_{take}.wav",
            f"s0{s}" if s else "",
            digit,
            distance,
            f"{s}-{digit}",
        )
        for s in range(8)
        for digit in range(8)
        for take, distance in ((1, "Near"), (2, "far"))
    ]
    table = manifest(tmp_path / "m.csv", rows, "path,speaker,text,condition,pair")
    splits = splits_of(NearFar(), read_manifest(table), VERIFY)
    far = [each for each in splits.train if each.condition == "far"]
    assert list(splits.test) == ["near", "far", "cross"] and "" in speakers(far)
    assert all(x.near.name == x.name.replace("_2", "_1") and not x.notes for x in far)
    cross = splits.test["cross"]
    assert {x.pair for x in sources_of(cross.enrol)}.isdisjoint(
        x.pair for x in sources_of(cross.examples)
    )
