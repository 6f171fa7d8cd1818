"""`task=spotting` and `data=streams`, on three synthetic digits."""

import shutil

import numpy as np
import pandas as pd
import pytest
import soundfile
from making import RATE, SPOTTER, manifest, metric, record, train, voice_rows

import sorilab as api
from sorilab.corpora import read_manifest
from sorilab.corpora.classes import TextSettings
from sorilab.corpora.inspection import usable_corpus
from sorilab.data import Streams
from sorilab.data.splits import examples_of, sources_of
from sorilab.data.windows import Piece, Stream, Window
from sorilab.runtime.audio.effects import speech_power
from sorilab.runtime.errors import UserError
from sorilab.runtime.rejection import OTHER
from sorilab.tasks import Spotting


@pytest.fixture(scope="module")
def noises(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("noises"), np.random.default_rng(0)
    for part in ("train", "test"):
        (folder / part).mkdir()
        for number in range(4):
            soundfile.write(folder / part / f"{number}.wav", random.normal(0, 0.1, RATE), RATE)
    return folder


def streams(lists, fold=None, spares_test=False, **settings):
    corpus = usable_corpus(read_manifest(str(lists[0])))
    settings = {"speech": str(lists[1]), "draws": 2, "snr": 10} | settings
    data = Streams(**settings, fold=fold, folds=None if fold is None else 2)
    data.bind(Spotting().with_classes(corpus, TextSettings()), Spotting.goal)
    data.spares_test = spares_test
    data.setup()
    return data.splits


def paths(examples):
    return {each.path for each in sources_of(examples)}


def test_no_recording_of_any_kind_is_on_two_sides(spotting_lists, noises):
    splits = streams(spotting_lists, noise=str(noises))
    sides = [
        paths(splits.train + splits.spare),
        *(paths(examples_of(x)) for x in (splits.val, splits.test)),
    ]
    assert sum(map(len, sides)) == len(set.union(*sides))
    used = [{x.parent.name for x in side if x.is_relative_to(noises)} for side in sides]
    assert used == [{"train"}, {"train"}, {"test"}]


def test_folds_test_other_speech_once_and_can_spare_the_test(spotting_lists):
    def speech(splits):
        return paths(x for x in examples_of(splits.test) if x.is_running_speech)

    whole = speech(streams(spotting_lists))
    one, other = (speech(streams(spotting_lists, fold)) for fold in (0, 1))
    assert one | other == whole and not one & other
    spared = streams(spotting_lists, 0, spares_test=True)
    assert speech(spared) and not whole & paths(spared.examples())


def test_training_sets_each_clip_against_its_own_parts_and_reverse(spotting_lists):
    train = streams(spotting_lists, draws=4).train
    own = [x for x in train if x.sources[0] is train[0].sources[0]]
    assert [x.text for x in own if x.text != OTHER] == ["0"] * 4
    others = [x.stream.pieces[0] for x in own if x.text == OTHER]
    assert sorted(x.backwards for x in others) == [False, False, True]


def test_a_window_is_its_pieces_at_their_times_and_levels(voices, noises):
    rows = manifest(
        noises.parent / "two.csv",
        [(voices / "s00/1_1.wav", "a", "1", ""), (noises / "test/0.wav", "a", "2", "")],
    )
    word, noise = usable_corpus(read_manifest(str(rows))).utterances

    def heard(*pieces):
        stream = Stream(pieces, 3, -20, RATE, "mean", 0)
        return Window("", "", "", (word,), stream=stream, end=2, seconds=3, hop=1).render(RATE)[0]

    said, hiss = (
        heard(Piece(word, 0, word.audio.seconds, 0.5)),
        heard(Piece(noise, 0, 1, 1, -10, True)),
    )
    samples = word.read().samples[0]
    assert np.corrcoef(said[3 * RATE // 2 :][: len(samples)], samples)[0, 1] > 0.999
    assert 10 * np.log10(speech_power(said, RATE)) == pytest.approx(-20, abs=0.5)
    assert 10 * np.log10(hiss[2 * RATE :].var()) == pytest.approx(-30, abs=0.2)


def test_a_withheld_phrase_is_only_played(spotting_lists):
    splits = streams(spotting_lists, withheld=[8])
    before = [*splits.train, *examples_of(splits.val)]
    assert {x.text for x in sources_of(before)} == {"", "0", "3"}
    assert {x.phrase for x in examples_of(splits.test) if x.is_withheld} == {"8"}
    with pytest.raises(UserError, match="phrases that the corpus lacks"):
        streams(spotting_lists, withheld=["seven"])


def test_other_speech_that_says_a_phrase_is_left_out(spotting_lists, voices, tmp_path):
    rows = voice_rows(voices, digits="56")
    rows = [(x, y, "Then 3; more" if "5_1" in x.name else text, z) for x, y, text, z in rows]
    splits = streams([spotting_lists[0], manifest(tmp_path / "speech.csv", rows)])
    names = {x.name for x in paths(splits.examples())}
    assert "5_2.wav" in names and "5_1.wav" not in names


def test_one_long_file_at_a_lower_rate_is_parted_and_sets_the_rate(
    spotting_lists, voices, tmp_path
):
    clips = [soundfile.read(x)[0][::2] for x in sorted(voices.glob("s0*/[5-9]_*.wav"))]
    soundfile.write(tmp_path / "talk.wav", np.concatenate(clips), RATE // 2)
    splits = streams([spotting_lists[0], tmp_path / "talk.wav"])
    assert {x.stream.rate for x in splits.examples()} == {8000}
    assert any(x.is_running_speech for x in examples_of(splits.test))


def test_a_spotter_learns_and_reports(spotter, sorilab):
    assert (
        metric(spotter, "misses", "pauses") < 50
        and metric(spotter, "delay_seconds", "pauses") < 0.6
    )
    assert "Mining the" in (spotter / "run.log").read_text()
    table = sorilab("compare", spotter).out
    assert f"counted in {record(spotter)['hours']:.3g} hours" in table and "spliced" in table
    assert "Misses against false alarms" in sorilab("compare", spotter, "--format", "html").out


def test_evaluate_gives_the_same_table_and_keeps_the_windows(spotter, sorilab, tmp_path):
    again = api.evaluate(spotter, out=tmp_path / "again")
    pd.testing.assert_frame_equal(*(pd.read_csv(x / "scores.csv") for x in (spotter, again.path)))
    for setting in ("data.hop_seconds=0.1", "task=recognition"):
        assert sorilab("evaluate", f"run={spotter}", setting, f"out={tmp_path / 'no'}").refused(
            "fixed by training"
        )


def test_the_task_and_the_data_go_only_together(sorilab, tmp_path):
    tiny = "train", "corpus.speakers=8", "corpus.takes=4", "model=hmm", f"out={tmp_path / 'no'}"
    assert sorilab(*tiny, "task=spotting", "data=digits1").refused("needs data=streams")
    assert sorilab(*tiny, "data=streams", "task=verification").refused("is for task=spotting")


@pytest.mark.slow
def test_a_small_spotter_streams_through_its_copy(spotting_lists, voices, tmp_path, monkeypatch):
    settings = "task=spotting model=tcresnet_spotter model.epochs=1"
    run = train(tmp_path / "run", f"{SPOTTER.format(*spotting_lists)} {settings}")
    samples = np.concatenate([soundfile.read(voices / f"s07/{x}_1.wav")[0] for x in "1305"])
    own = [*api.load(run).listen(samples, RATE, threshold=-1e5)]
    monkeypatch.setenv("SORILAB_COPIES", "1")
    loaded, stale = api.load(run), api.load(run)
    monkeypatch.setattr(loaded._scorer, "spot", None)
    copied = [*loaded.listen(samples, RATE, threshold=-1e5)]
    assert own and [(x.word, x.end) for x in copied] == [(x.word, x.end) for x in own]
    assert [x.confidence for x in copied] == pytest.approx([x.confidence for x in own], abs=1e-3)
    shutil.rmtree(run)
    assert [*stale.listen(samples, RATE, threshold=-1e5)] == own


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        "tcresnet_spotter model.epochs=4",
        "linear",
        "gmm_ubm model.mixtures=4",
        "tcresnet augment.copies=1 model.epochs=2 callbacks=early_stopping",
        "hmm task.screen=true",
        "pretrained model.epochs=2",
        "pretrained model.encoder=speech_embedding task.screen=false model.epochs=2",
        "fusion model.members=[hmm,linear]",
    ],
)
def test_models_spot_and_listen_however_the_audio_is_cut(model, spotting_lists, voices, tmp_path):
    run = train(tmp_path / "run", f"{SPOTTER.format(*spotting_lists)} task=spotting model={model}")
    assert record(run)["kind"] == "spotting"
    if model.startswith("hmm"):
        assert metric(run, record(run)["main_metrics"][0], "pauses") < 30
    loaded = api.load(run)
    samples = np.concatenate([soundfile.read(voices / f"s07/{x}_1.wav")[0] for x in "1305"])
    finds, stream = (
        [*loaded.listen(samples, RATE, threshold=-1e5)],
        loaded.stream(RATE, threshold=-1e5),
    )
    assert [
        x for y in np.array_split(samples, 30) for x in stream.feed(y)
    ] + stream.finish() == finds
    assert finds and {each.word for each in finds} <= {*loaded.words()} == {"0", "3", "8"}


@pytest.mark.slow
def test_one_unnamed_speaker_with_nothing_else_can_ask_for_synthetic_speech(
    voices, sorilab, tmp_path
):
    for path in voices.glob("s0[0-3]/3_*.wav"):
        (tmp_path / "clips").mkdir(exist_ok=True)
        shutil.copy(path, tmp_path / "clips" / f"{path.parent.name}{path.name}")
    rows = [(x, "hey there") for x in sorted((tmp_path / "clips").iterdir())]
    root = manifest(tmp_path / "own.csv", rows, "path,text")
    run = train(
        tmp_path / "run",
        f"corpus=manifest corpus.root={root} data=streams task=spotting model=hmm "
        "data.speech=synthetic",
    )
    table = sorilab("compare", run).out
    assert "synthetic other speech" in table and "Speakers unknown" in table
    assert api.load(run).recognize(rows[0][0]) == "hey there"


@pytest.mark.slow
def test_folds_are_pooled_and_systems_paired(spotting_lists, sorilab, tmp_path):
    settings = "task=spotting model=hmm,linear data.folds=2 task.mined=0"
    train(tmp_path, f"-m {SPOTTER.format(*spotting_lists)} {settings}")
    table = api.compare(tmp_path, baseline="model=hmm", metric="misses")
    assert set(table["n"]) == {96} and table["p"].notna().sum() == 2
