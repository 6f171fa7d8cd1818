"""Other toolkits' manifests, and other kinds of file, against the plain CSV of the same corpus."""

import csv
import gzip
import json
import random
import shutil

import lhotse
import numpy as np
import openpyxl
import pytest
import soundfile
from making import RATE, vowel

from sorilab.corpora import read_kaldi, read_manifest, read_speech_commands
from sorilab.corpora.inspection import inspect_corpus, usable_corpus
from sorilab.runtime.errors import UserError

WORDS, SPEAKERS = ["one", "two", "three"], ["007", "1.10"]
ROWS = [(s, w, n) for s in SPEAKERS for n, w in enumerate(WORDS)]


@pytest.fixture
def folder(tmp_path):
    """Each speaker's three seconds as one file, and under clips/ as three."""
    (tmp_path / "clips").mkdir()
    for number, speaker in enumerate(SPEAKERS):
        clips = [vowel(1, 100 + 60 * number + 15 * n) for n in range(3)]
        soundfile.write(tmp_path / f"{speaker}.wav", np.concatenate(clips), RATE)
        for word, clip in zip(WORDS, clips, strict=True):
            soundfile.write(tmp_path / f"clips/{speaker}_{word}.wav", clip, RATE)
    lines = ["path,speaker,text", *(f"clips/{s}_{w}.wav,{s},{w}" for s, w, _ in ROWS)]
    (tmp_path / "clean.csv").write_text("\n".join(lines))
    return tmp_path


def heard(corpus):
    return sorted((x.audio.digest, x.speaker, x.text) for x in usable_corpus(corpus).utterances)


def assert_as_clean(path, clean=None):
    assert heard(read_manifest(path)) == heard(read_manifest(clean or path.parent / "clean.csv"))


def lines_of(records):
    return "\n".join(map(json.dumps, records))


FORMS = {
    "nemo.json": lines_of(
        {"audio_filepath": f"{s}.wav", "offset": n, "duration": 1.0, "label": s, "text": w}
        for s, w, n in ROWS
    ),
    "numbers.jsonl": lines_of(
        {"Path": f"clips/{s}_{w}.wav", "speaker": s, "text": w, "duration": 0.2} for s, w, _ in ROWS
    ).replace('"1.10",', "1.10,"),
    "list.json": json.dumps(
        [{"path": f"clips/{s}_{w}.wav", "speaker": s, "text": w} for s, w, _ in ROWS], indent=1
    ),
    "speechbrain.json": json.dumps(
        {
            s + w: {
                "wav": {
                    "file": f"{{data_root}}/{s}.wav",
                    "start": n * RATE,
                    "stop": (n + 1) * RATE,
                },
                "spk_id": s,
                "words": w,
            }
            for s, w, n in ROWS
        },
        indent=2,
    ),
    "speechbrain.csv": "ID,duration,wav,start,stop,spk_id,wrd\n"
    + "\n".join(
        f"{s}{w},1.0,$data_root/{s}.wav,{n * RATE},{(n + 1) * RATE},{s},{w}" for s, w, n in ROWS
    ),
    "validated.tsv": "client_id\tpath\tsentence\tup_votes\n"
    + "\n".join(f'{s}\t{s}_{w}.wav\t"{w}{("", ".", chr(34) + "!")[n]}\t2' for s, w, n in ROWS),
}


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("zipped", [False, True])
def test_a_toolkit_s_manifest_reads_as_the_clean_one(folder, name, zipped):
    content = FORMS[name].encode()
    (folder / name).write_bytes(gzip.compress(content) if zipped else content)
    assert_as_clean(folder / name)


def test_a_workbook_is_read_as_it_is_shown(folder):
    book = openpyxl.Workbook()
    book.active.append(["About these recordings"])
    sheet = book.create_sheet("clips")
    for row in [["Our digits"], [], ["Path", "Speaker", "Text", "Notes"]]:
        sheet.append(row)
    for s, w, _ in ROWS:
        sheet.append([f"clips/{s}_{w}.wav", 7 if s == "007" else s, w])
        sheet.cell(sheet.max_row, 2).number_format = "000"
    book.save(folder / "m.xlsx")
    assert_as_clean(folder / "m.xlsx")
    notes = " ".join(read_manifest(folder / "m.xlsx").notes)
    assert "'Sheet' has no header" in notes and "not used: notes" in notes


def lhotse_sets(folder):
    recordings = lhotse.RecordingSet.from_recordings(
        lhotse.Recording.from_file(folder / f"{s}.wav", recording_id=s) for s in SPEAKERS
    )
    supervisions = lhotse.SupervisionSet.from_segments(
        lhotse.SupervisionSegment(s + w, s, n, 1.0, text=w, speaker=s, language="en")
        for s, w, n in ROWS
    )
    return recordings, supervisions


def test_what_lhotse_writes(folder):
    recordings, supervisions = lhotse_sets(folder)
    cuts = lhotse.CutSet.from_manifests(recordings, supervisions)
    sets = {
        "recordings_test.jsonl.gz": recordings,
        "supervisions_test.jsonl.gz": supervisions,
        "cuts.jsonl.gz": cuts,
        "trimmed.jsonl": cuts.trim_to_supervisions().to_eager(),
    }
    for name, each in sets.items():
        each.to_file(folder / name)
    for name in sets:
        assert_as_clean(folder / name)
    assert {each.split for each in read_manifest(folder).utterances} == {"test"}
    assert "not used: language" in read_manifest(folder).notes[0]
    for cause, changed in {"perturbed": cuts.perturb_speed(1.1), "padded": cuts.pad(5)}.items():
        changed.to_file(folder / "changed.jsonl")
        corpus = read_manifest(folder / "changed.jsonl")
        assert not corpus.utterances and cause in corpus.problems[0]


def test_a_channel_is_chosen_as_lhotse_and_kaldi_choose_it(tmp_path):
    soundfile.write(tmp_path / "call.wav", np.column_stack([vowel(1), vowel(1, 220)]), RATE)
    recording = lhotse.Recording.from_file(tmp_path / "call.wav")
    supervision = lhotse.SupervisionSegment("b", "call", 0.25, 0.75, channel=1, speaker="b")
    lhotse.RecordingSet.from_recordings([recording]).to_file(tmp_path / "recordings.jsonl")
    lhotse.SupervisionSet.from_segments([supervision]).to_file(tmp_path / "supervisions.jsonl")
    segments = "b call 0.25 1.45 1\nlate call 0 1.55 0\nnone call 0 1 2\nshort call 0 0.05 0"
    for name, text in {
        "wav.scp": "call call.wav",
        "utt2spk": "b b\nlate a\nnone a\nshort a",
        "segments": segments,
    }.items():
        (tmp_path / name).write_text(text)
    kaldi = inspect_corpus(read_kaldi(tmp_path))
    for corpus in (read_manifest(tmp_path / "supervisions.jsonl"), kaldi):
        (utterance,) = corpus.utterances
        np.testing.assert_array_equal(utterance.read().samples, recording.load_audio(1, 0.25))
    assert all(x in " ".join(kaldi.problems) for x in ("past its end", "no channel 2", "0.1 s"))


@pytest.mark.parametrize("seed", range(30))
def test_every_row_is_used_or_named(tmp_path, seed):
    draw = random.Random(seed)
    cells = ["a", '"a', 'a"', '"a" b', "", "a,b", "=1", "{", "'"]
    rows = [[f"{n}.wav", draw.choice(["s", "s", ""]), draw.choice(cells)] for n in range(12)]
    records = [dict(zip(["path", "speaker", "text"], row, strict=True)) for row in rows]
    lines = {
        "m.csv": ["path,speaker,text", *map(",".join, rows)],
        "m.tsv": ["path\tspeaker\ttext", *map("\t".join, rows)],
        "m.jsonl": [
            json.dumps(x)[: -1 if n and draw.random() < 0.2 else None]
            for n, x in enumerate(records)
        ],
    }
    for name, own in lines.items():
        (tmp_path / name).write_text("\n".join(own))
        corpus, first = read_manifest(tmp_path / name), len(own) - 11
        places = [x.place for x in corpus.utterances] + [x.split(":")[0] for x in corpus.problems]
        assert sorted(places) == sorted(f"{name} line {first + n}" for n in range(12))
    book = openpyxl.Workbook()
    for row in [["path", "speaker", "text"], *rows]:
        book.active.append(row)
    book.save(tmp_path / "m.xlsx")
    corpus = read_manifest(tmp_path / "m.xlsx")
    usable = [row[0] for row in rows if row[1] and row[2] != "=1"]
    assert [x.path.name for x in corpus.utterances] == usable
    assert len(corpus.problems) == len(rows) - len(usable)


def test_a_note_may_run_over_lines_and_a_quoted_cell_hold_its_delimiter(tmp_path):
    for delimiter in ",\t":
        with (tmp_path / "m.csv").open("w", newline="") as file:
            rows = [
                ["path", "speaker", "text", "notes"],
                ["a.wav", "s", f'x{delimiter}"y"', "1\n2"],
                ["b.wav", "s", "z", ""],
            ]
            csv.writer(file, delimiter=delimiter).writerows(rows)
        assert [x.text for x in read_manifest(tmp_path / "m.csv").utterances] == [rows[1][2], "z"]


def test_spans_that_went_unread_show_as_one_audio_under_several_texts(folder, sorilab):
    lines = ["path,speaker,text,from,to", *(f"{s}.wav,{s},{w},{n},{n + 1}" for s, w, n in ROWS)]
    (folder / "m.csv").write_text("\n".join(lines))
    outcome = sorilab("check", folder / "m.csv")
    assert outcome.code == 2 and outcome.out.count("not used: from, to") == 1
    assert "6 of one kind" in outcome.out and "the same audio as" in outcome.out


@pytest.mark.parametrize(
    "text", ["打开 关闭", "播放 暂停 下一首", "你好", "一 二 三 四 五", "开灯 关灯"]
)
def test_chinese_is_never_read_as_korean(tmp_path, text):
    (tmp_path / "m.csv").write_bytes(f"path,speaker,text\na.wav,s,{text}".encode("gbk"))
    assert read_manifest(tmp_path / "m.csv").utterances[0].text == text


def test_a_small_table_that_unpacks_past_the_limit_is_refused(tmp_path):
    (tmp_path / "m.jsonl.gz").write_bytes(gzip.compress(bytes(10**7)) * 100)
    with pytest.raises(UserError, match="past the limit"):
        read_manifest(tmp_path / "m.jsonl.gz")


def test_speech_commands_has_its_published_split_and_its_noise(tmp_path, sorilab, voices):
    names = {}
    for path in voices.glob("*/[01]_*.wav"):
        name = f"{['no', 'yes'][int(path.name[0])]}/{path.parent.name}_nohash_{path.stem[-1]}.wav"
        (tmp_path / "c" / name).parent.mkdir(parents=True, exist_ok=True)
        names[name] = shutil.copy(path, tmp_path / "c" / name)
    for speaker, name in {"s00": "testing_list.txt", "s01": "validation_list.txt"}.items():
        (tmp_path / "c" / name).write_text("\n".join(x for x in names if speaker in x))
    (tmp_path / "c/_background_noise_").mkdir()
    soundfile.write(tmp_path / "c/_background_noise_/hum.wav", vowel(2, 50), RATE)
    corpus = read_speech_commands(tmp_path / "c")
    splits = {x.speaker: x.split for x in corpus.utterances}
    assert (splits.pop("s00"), splits.pop("s01"), set(splits.values())) == (
        "test",
        "val",
        {"train"},
    )
    assert len(corpus.utterances) == 64 and not corpus.problems
    assert "corpus=speech_commands" in sorilab("check", tmp_path / "c").out
    command = [
        "train",
        "model=hmm",
        "data=as_is",
        "data.snr=10",
        "corpus=speech_commands",
        f"corpus.root={tmp_path}/c",
        f"out={tmp_path}/run",
    ]
    assert sorilab(*command).code == 0
    (tmp_path / "c/yes/s00_nohash_1.wav").unlink()
    assert "in testing_list.txt" in read_speech_commands(tmp_path / "c").problems[0]


def test_the_reported_tables_read_as_the_clean_one(shared):
    tables = shared / "cases/tables"
    clean = [(a, b, c.lower()) for a, b, c in heard(read_manifest(tables / "clean.csv"))]
    for name in (
        "case_and_punctuation.csv",
        "offset_duration.csv",
        "start_stop.csv",
        "open_quote.tsv",
        "plain.jsonl",
        "nemo.json",
    ):
        assert heard(read_manifest(tables / name)) == clean, name
    assert [
        (a, b, c.lower()) for a, b, c in heard(read_manifest(tables / "validated.tsv"))
    ] == clean
    assert heard(read_kaldi(shared / "cases/kaldi")) == clean
    assert {each.text for each in read_manifest(tables / "gbk.csv").utterances} == {"打开", "关闭"}


def test_audio_of_any_ending_in_a_folder_is_used(shared, tmp_path, sorilab):
    (tmp_path / "ann").mkdir()
    cases = sorted((shared / "cases/audio").iterdir())
    for number, path in enumerate(cases):
        shutil.copy(path, tmp_path / f"ann/a_{number}{path.suffix}")
    assert f"Utterances: {len(cases)}," in sorilab("check", tmp_path).out
