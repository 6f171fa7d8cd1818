import csv
import io
import unicodedata

import numpy as np
import pytest
import soundfile
from making import RATE, manifest, vowel

from sorilab.corpora import read_manifest
from sorilab.corpora.inspection import inspect_corpus, usable_corpus
from sorilab.runtime import text_files
from sorilab.runtime.errors import UserError

pytestmark = pytest.mark.draws

ROWS = [
    ["path", "speaker", "text", "split", "start"],
    ["a.wav", "007", "go on", "train", "0.05"],
    ["b.wav", "NA", "stop, now", "test", "0"],
]


def labels(path):
    corpus = read_manifest(path)
    assert not corpus.problems
    return [[x.path.name, x.speaker, x.text, x.split, f"{x.start:g}"] for x in corpus.utterances]


@pytest.mark.parametrize("seed", range(60))
def test_every_way_of_saving_reads_as_the_clean_one(tmp_path, seed):
    random = np.random.default_rng(seed)
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp949", "latin-1"])
    delimiter, ending = random.choice(list(",;\t")), random.choice(["\n", "\r\n", "\r"])
    # One short name would fit several encodings.
    names = {"cp949": "김철수 이영희 박민수", "latin-1": "Müller Ärger"}.get(encoding, "김 Müller")
    clean = [
        *ROWS[1:],
        *([f"{x}.wav", name, "1", "enrol", "1.5"] for x in "cd" for name in names.split()),
    ]
    rows = [[random.choice([x, x.upper(), f" {x.title()} "]) for x in ROWS[0]] + ["notes"]]
    rows += [[*row[:4], row[4].replace(".", random.choice([".", ","])), 'a "b"'] for row in clean]
    rows = np.array(rows)[:, random.permutation(6)].tolist()
    rows.insert(random.integers(1, 5), [""] * random.integers(0, 7))
    rows = [["My recordings"], []] * random.integers(2) + rows
    quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]).item()
    csv.writer(
        text := io.StringIO(), delimiter=delimiter, lineterminator=ending, quoting=quoting
    ).writerows(rows)
    (path := tmp_path / "m.csv").write_bytes(text.getvalue().encode(encoding))
    assert labels(path) == clean


@pytest.mark.parametrize("seed", range(40))
def test_a_damaged_manifest_gets_a_message_or_accounts_for_each_row(tmp_path, seed):
    random = np.random.default_rng(seed)
    content = bytearray(b"path,speaker,text,start\n" + b"a.wav,s,one,0.5\n" * 5)
    for place in random.integers(len(content), size=2):
        content[place] = random.choice(list(b'",;\x00\xff x-'))
    (path := tmp_path / "m.csv").write_bytes(content)
    try:
        corpus = read_manifest(path)
    except UserError as error:
        assert "m.csv" in str(error)
    else:
        assert len(corpus.utterances) == 5 or corpus.problems


def test_an_encoding_other_than_utf8_is_named_and_can_be_given(tmp_path, sorilab):
    (path := tmp_path / "m.csv").write_bytes(
        "path,speaker,text\na.wav,Иванов,один".encode("cp1251")
    )
    assert "read as Windows-1251" in sorilab("check", path).err
    assert read_manifest(path).utterances[0].speaker == "Иванов"
    assert read_manifest(path, "latin-1").utterances[0].speaker == "Èâàíîâ"


@pytest.mark.parametrize("name", ["with space", "한글", "a=b", "[x] (y)"])
@pytest.mark.parametrize(("on_disk", "listed"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_odd_paths_are_found_from_anywhere(tmp_path, monkeypatch, name, on_disk, listed):
    stored, written = (unicodedata.normalize(form, name) for form in (on_disk, listed))
    (tmp_path / stored).mkdir()
    soundfile.write(tmp_path / stored / f"{stored}.wav", vowel(), RATE)
    path = manifest(tmp_path / "m.csv", [(f"{written}\\{written}.wav", "s", "a", "")])
    monkeypatch.chdir("/")
    assert usable_corpus(read_manifest(path)).utterances[0].audio.seconds == 0.3


def test_speakers_stay_as_written_and_digits_become_words(tmp_path):
    for number in range(5):
        soundfile.write(tmp_path / f"{number}.wav", vowel(pitch=100 + number), RATE)
    texts = ["0071", "0 0 7 1", "공공칠일", unicodedata.normalize("NFD", "공공칠일")]
    rows = [(f"{n}.wav", x, texts[n], "") for n, x in enumerate(["01", "1", "007", "NA"])]
    corpus = usable_corpus(read_manifest(manifest(tmp_path / "m.csv", rows)))
    assert [each.speaker for each in corpus.utterances] == ["01", "1", "007", "NA"]
    assert [each.text for each in corpus.utterances] == ["0 0 7 1"] * 2 + ["공 공 칠 일"] * 2
    corpus = usable_corpus(
        read_manifest(manifest(tmp_path / "m.csv", [*rows, ("4.wav", "x", "go", "")]))
    )
    assert corpus.utterances[0].text == "0071"


def test_splits_have_several_spellings(tmp_path):
    names = ["Enroll", "ENROL", "dev", "Valid", "val"]
    path = manifest(tmp_path / "m.csv", [("a.wav", "s", "a", name) for name in names])
    assert [each.split for each in read_manifest(path).utterances] == ["enrol"] * 2 + ["val"] * 3


def test_all_problems_are_listed_at_once_with_their_lines(tmp_path):
    soundfile.write(tmp_path / "good.wav", vowel(), RATE)
    (tmp_path / "junk.wav").write_text("junk")
    rows = [
        ("good.wav", "s", "a", "train"),
        ("gone.wav", "s", "a", "train"),
        ("junk.wav", "s", "a", "train"),
        ("good.wav", "", "a", "train"),
        ("good.wav", "s", "a", "tset"),
        ("good.wav", "s", "a", "b", "train"),
    ]
    path = manifest(tmp_path / "m.csv", rows)
    problems = sorted(inspect_corpus(read_manifest(path)).problems)
    causes = ["no such file", "not readable", "speaker is empty", "'tset'", "more cells"]
    for line, (problem, cause) in enumerate(zip(problems, causes, strict=True), start=3):
        assert problem.startswith(f"m.csv line {line}") and cause in problem
    with pytest.raises(UserError, match=r"audio\.skip_bad"):
        usable_corpus(read_manifest(path))
    assert len(usable_corpus(read_manifest(path), skip_bad=True).utterances) == 1


def test_a_missing_column_and_an_oversized_file_are_refused(tmp_path, monkeypatch):
    path = manifest(tmp_path / "m.csv", [("a.wav", "a")], header="where,speaker")
    with pytest.raises(UserError, match="lacks path"):
        read_manifest(path)
    monkeypatch.setattr(text_files, "MOST_BYTES", 5)
    with pytest.raises(UserError, match="past the limit"):
        read_manifest(path)
