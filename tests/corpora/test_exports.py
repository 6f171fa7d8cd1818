"""Other tools' exports: Parquet, Label Studio and RTTM; and a manifest's other columns."""

import json
import shutil
from collections import Counter

import pandas as pd
import pytest
from making import manifest, voice_rows

from sorilab.corpora.detection import read_any
from sorilab.corpora.inspection import inspect_corpus
from sorilab.corpora.writing import write_manifest
from sorilab.runtime.errors import UserError


def read(path):
    corpus = inspect_corpus(read_any(path)[1])
    assert not corpus.problems
    return corpus


@pytest.mark.parametrize(
    ("path", "speakers"),
    [
        ("parquet/hub", 6),
        ("parquet/hub/data/train-00000-of-00001.parquet", 6),
        ("parquet/audiofolder", 6),
        ("label_studio/clips/export.csv", 0),
        *((f"label_studio/regions/{x}", None) for x in ("export.csv", "full.json", "min.json")),
        ("rttm", 6),
    ],
)
def test_the_shared_cases_are_twelve_utterances(shared, path, speakers):
    utterances = read(shared / "cases/exports" / path).utterances
    assert [round(x.audio.seconds, 1) for x in utterances] == [1] * 12
    if speakers is not None:
        assert len({x.speaker for x in utterances} - {""}) == speakers
    if path != "rttm":
        assert Counter(x.text or x.attributes["label"] for x in utterances) == {"yes": 6, "no": 6}


def test_a_hub_data_set_has_its_class_names_and_splits(voices, tmp_path):
    import pyarrow.parquet

    features = {"label": {"names": ["zero", "one"], "_type": "ClassLabel"}}
    (tmp_path / "data").mkdir()
    for split, speaker in (("train", "s00"), ("validation", "s01")):
        audio = [
            {"bytes": (voices / speaker / f"{x}_1.wav").read_bytes(), "path": None} for x in "01"
        ]
        table = pyarrow.table(
            {"audio": audio, "label": [0, 1], "speaker_id": [7, 7], "age": [3.5, None]}
        )
        table = table.replace_schema_metadata(
            {"huggingface": json.dumps({"info": {"features": features}})}
        )
        pyarrow.parquet.write_table(table, tmp_path / f"data/{split}-00000-of-00001.parquet")
    found = [(x.split, x.speaker, x.text, x.attributes["age"]) for x in read(tmp_path).utterances]
    assert found == [(x, "7", *y) for x in ("train", "val") for y in (("zero", "3.5"), ("one", ""))]
    (tmp_path / "cut.parquet").write_bytes(b"PAR1 and no more")
    with pytest.raises(UserError, match="not a readable Parquet"):
        read_any(tmp_path / "cut.parquet")


def test_a_regions_speaker_and_transcript_are_joined(voices, tmp_path):
    shutil.copy(voices / "s00/0_1.wav", tmp_path / "my take.wav")

    def region(name, start, **value):
        return {
            "id": str(start),
            "from_name": name,
            "value": {"start": start, "end": start + 0.2, **value},
        }

    result = [region("speaker", 0, labels=["Ann"]), region("speaker", 0.2, labels=["Bo"])]
    result += [region("transcription", 0.2, text=["no"]), region("transcription", 0, text=["yes"])]
    data = {"audio": "/data/upload/3/0a1b2c3d-my%20take.wav"}
    done = [{"result": result}, {"result": [], "was_cancelled": True}]
    tasks = [
        {"id": 1, "data": data, "annotations": done},
        {"id": 2, "data": data, "annotations": []},
    ]
    (tmp_path / "export.json").write_text(json.dumps(tasks))
    corpus = read(tmp_path / "export.json")
    assert [(x.start, x.speaker, x.text) for x in corpus.utterances] == [
        (0, "Ann", "yes"),
        (0.2, "Bo", "no"),
    ]
    assert "Left out 1 task(s) with no annotation." in corpus.notes


def test_turns_that_overlap_are_left_out_and_counted(voices, tmp_path):
    shutil.copy(voices / "s00/0_1.wav", tmp_path / "m.wav")
    turns = [(0, 0.15, "a"), (0.15, 0.1, "b"), (0.2, 0.1, "a")]
    lines = (f"SPEAKER m 1 {x} {y} <NA> <NA> {z} <NA> <NA>\n" for x, y, z in turns)
    (tmp_path / "m.rttm").write_text("".join(lines))
    corpus = read(tmp_path / "m.rttm")
    assert [(x.speaker, x.end) for x in corpus.utterances] == [("a", 0.15)]
    assert "left out 2 turn(s)" in corpus.notes[0]


@pytest.mark.parametrize("form", ["csv", "xlsx", "jsonl", "parquet"])
def test_other_columns_are_kept_as_text_and_written_back(voices, tmp_path, form):
    paths = [str(row[0]) for row in voice_rows(voices)[:2]]
    table, path = pd.DataFrame({"path": paths, "Mood": ["007", "-1"]}), tmp_path / f"m.{form}"
    if form == "jsonl":
        table.to_json(path, orient="records", lines=True)
    else:
        getattr(table, {"xlsx": "to_excel"}.get(form, f"to_{form}"))(path, index=False)
    write_manifest(tmp_path / "again.csv", read(path).utterances)
    for own in (path, tmp_path / "again.csv"):
        assert [x.attributes for x in read(own).utterances] == [{"mood": "007"}, {"mood": "-1"}]


def test_a_served_folder_is_read_by_its_manifest(voices, tmp_path, sorilab):
    rows = []
    for number, (path, speaker, text, _) in enumerate(voice_rows(voices)[:24]):
        shutil.copy(path, tmp_path / f"{number}.wav")
        rows.append((f"{number}.wav", speaker, text, "given"))
    manifest(tmp_path / "manifest.csv", rows, "path,speaker,text,labelled")
    outcome = sorilab("check", tmp_path)
    assert outcome.code == 0 and "corpus=manifest" in outcome.out and "Speakers: 2" in outcome.out
