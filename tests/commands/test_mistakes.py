import pytest
import soundfile
from making import RATE, TINY, manifest, record, train, voice_rows, vowel

from sorilab.runtime.errors import UserError


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("model=coill", "Did you mean model=coil?"),
        ("-m model=coil,hnn", "no model 'hnn'"),
        ("modle=coil", "no setting 'modle'"),
        ("model.hiden=3", "no setting 'model.hiden'"),
        ("+model.hiden=3", "try hidden"),
        ("model.hidden=-1", "model.hidden=-1 should be greater than 0"),
        ("model.input_scale=wide", "'range' or 'band'"),
        ("seed=a", "seed=a should be"),
        ("seed=0,1", "add -m"),
        ("coil", "Write key=value"),
        ("corpus=asc corpus.root=없는=폴더", "없는=폴더 does not exist"),
        ("corpus=asc corpus.root=.", "not the asc corpus"),
        ("corpus=manifest", "needs corpus.root"),
        ("model=hmm callbacks=pattern_lr", "Callbacks for this model: resegmentation"),
        ("model=hmm trainer=ddp", "Models that can: network, network_student, pretrained"),
        ("+trainer.max_epoch=3", "max_epoch"),
        ("trainer.max_epochs=0", "trainer.max_epochs=0"),
        ("model=hmm data=digits1 model.units=triphone", "needs a lexicon"),
        ("model=hmm data=digits1 frontend.order=40", "frontend.bands"),
        ("model=hmm data=digits1 model.states=40", "too short"),
        ("model=hmm data=digits1 frontend=htk", "needs frontend.config"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(
    sorilab, tmp_path, monkeypatch, overrides, message
):
    monkeypatch.chdir(tmp_path)
    assert sorilab(
        "train", *overrides.split(), *(TINY if "corpus=" not in overrides else [])
    ).refused(message)
    assert not list(tmp_path.rglob("run.json"))


def by_speaker(speaker, take):
    return "test" if speaker == 7 else "train"


def test_bad_files_stop_training_unless_skipped_and_then_are_reported(sorilab, tmp_path, voices):
    (tmp_path / "junk.wav").write_text("junk")
    soundfile.write(tmp_path / "short.wav", vowel(0.03), RATE)
    rows = voice_rows(voices, by_speaker) + [
        (f"{x}.wav", "s00", "0", "train") for x in ("junk", "short")
    ]
    asked = ["train", "model=hmm", "data=as_is", "corpus=manifest", f"out={tmp_path}/run"]
    asked.append(f"corpus.root={manifest(tmp_path / 'm.csv', rows)}")
    assert sorilab(*asked).refused("line 98", "junk.wav")
    outcome = sorilab(*asked, "audio.skip_bad=true")
    assert outcome.code == 0 and outcome.err.count("Skipped") == 2
    assert len(record(tmp_path / "run")["skipped"]) == 2


def test_a_word_never_trained_is_named(sorilab, tmp_path, voices):
    table = manifest(
        tmp_path / "m.csv",
        [*voice_rows(voices, by_speaker), (voices / "s07/9_1.wav", "s07", "9", "test")],
    )
    outcome = sorilab(
        "train",
        "model=hmm",
        "data=as_is",
        "corpus=manifest",
        f"corpus.root={table}",
        f"out={tmp_path}/x",
    )
    assert outcome.refused("never trained", "'9'")
    checked = sorilab("check", table)
    assert checked.code == 2 and "'9' is tested but never trained" in checked.out


def test_mixed_rates_are_resampled_with_one_warning(tmp_path, voices, capsys):
    rows = voice_rows(voices, by_speaker)
    for index, rate in ((0, 8000), (1, 8000), (2, 48000)):
        samples = soundfile.read(rows[index][0])[0]
        soundfile.write(
            tmp_path / f"{index}.wav", samples[::2] if rate < RATE else samples.repeat(3), rate
        )
        rows[index] = (f"{index}.wav", *rows[index][1:])
    train(
        tmp_path / "run",
        f"model=hmm data=as_is corpus=manifest corpus.root={manifest(tmp_path / 'm.csv', rows)}",
    )
    assert capsys.readouterr().err.count("8000 Hz, below the front-end's 16000") == 1


def test_check_summarises_a_clean_folder(sorilab, voices):
    outcome = sorilab("check", voices)
    assert (
        outcome.code == 0 and "Utterances: 320" in outcome.out and "Problems: none" in outcome.out
    )


def test_rate_prints_a_line_for_each_file(sorilab, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", vowel(0.5), RATE)
    assert sorilab("rate", path).out == f"{path}\t1\t2.000\n"


def test_clearing_the_cache_spares_other_files(sorilab, tmp_path, monkeypatch, voices):
    monkeypatch.setenv("SORILAB_CACHE", str(tmp_path))
    (tmp_path / "mine.txt").touch()
    sorilab("check", voices)
    assert "facts\t1 files" in sorilab("cache").out
    assert "facts\t0 files" in sorilab("cache", "clear").out and (tmp_path / "mine.txt").exists()


def test_a_mismatched_torchaudio_is_explained(monkeypatch):
    import runpy
    import sys

    monkeypatch.setitem(sys.modules, "torchaudio", None)
    with pytest.raises(UserError, match="Reinstall both"):
        runpy.run_path(sys.modules["sorilab.sound.torchaudio_import"].__file__)
