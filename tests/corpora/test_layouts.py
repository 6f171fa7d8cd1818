"""The layouts that people have: no speakers, long takes, archives, and other toolkits'."""

import io
import shutil
import tarfile
import zipfile

import numpy as np
import openpyxl
import pytest
import soundfile
from making import RATE, manifest, vowel

from sorilab.commands.align import _textgrid
from sorilab.corpora import archives, read_folder, read_labels, read_librispeech, read_manifest
from sorilab.corpora.detection import read_any
from sorilab.corpora.inspection import inspect_corpus
from sorilab.corpora.pattern_choice import offers
from sorilab.runtime.errors import UserError
from sorilab.trained import TimedWord


def touched(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return folder


def labels_of(corpus):
    assert not corpus.problems
    return sorted((x.speaker, x.text) for x in corpus.utterances)


WORDS = {
    "known": ["yes", "no", "up"],
    "unknown": ["lumos", "nox", "smart mirror", "accio"],
    "numbers": ["0", "1", "2", "3"],
    "hangul": ["켜", "꺼"],
}
FILES = {
    "count": "{t}",
    "padded": "{t:03}",
    "prefixed": "take_{t}",
    "repeated": "{w}_{t}",
    "brackets": "Recording ({t})",
    "dated": "rec_2026-01-0{d}_12-3{d}-0{t}",
    "hashed": "{h:08x}",
}


@pytest.mark.parametrize("files", FILES)
@pytest.mark.parametrize("words", WORDS)
def test_takes_are_never_taken_for_speakers(tmp_path, words, files):
    draw, truth = np.random.default_rng(0), {}
    for word in WORDS[words]:
        for take in range(10):
            stem = FILES[files].format(w=word, t=take, d=take % 3 + 1, h=draw.integers(2**32))
            truth[f"{word}/{stem}.wav"] = word
    corpus = read_folder(touched(tmp_path, truth))
    field = "speaker" if corpus.speakers_may_be_words else "text"
    assert {x.name: getattr(x, field) for x in corpus.utterances} == truth
    assert corpus.speakers_may_be_words or not any(x.speaker for x in corpus.utterances)
    assert "corpus.pattern={text}/" in corpus.notes[0]


def test_flat_names_splits_and_folders_of_speakers(tmp_path):
    flat = touched(tmp_path / "a", [f"{w}_{t}.wav" for w in ("on", "off") for t in range(4)])
    assert labels_of(read_folder(flat)) == [("", "off")] * 4 + [("", "on")] * 4
    names = [f"{s}/{w}/{t}.wav" for s in ("train", "test") for w in ("on", "off") for t in "123"]
    found = read_folder(touched(tmp_path / "b", names)).utterances
    assert sorted(f"{x.split}/{x.text}/{x.take}.wav" for x in found) == sorted(names)
    voices = touched(tmp_path / "c", [f"s0{s}/utt{t}.wav" for s in range(4) for t in range(4)])
    assert {x.speaker for x in read_folder(voices).utterances} == {"s00", "s01", "s02", "s03"}


@pytest.mark.parametrize("speakers", [["theo"], ["theo", "yweweler"], ["ana", "bok", "cem", "dov"]])
@pytest.mark.parametrize(("words", "takes"), [(3, 10), (4, 50), (3, 4)])
def test_spoken_digits_with_few_words(tmp_path, speakers, words, takes):
    rows = [(s, str(w), t) for s in speakers for w in range(words) for t in range(takes)]
    corpus = read_folder(touched(tmp_path, [f"{w}_{s}_{t}.wav" for s, w, t in rows]))
    assert labels_of(corpus) == sorted(row[:2] for row in rows)


@pytest.mark.parametrize(
    "shape", ["G{g}S{s}T{t}W{w}", "group{g}/s0{s}/w{w}_{t}", "{name}/s0{s}/w{w}_{t}"]
)
def test_speakers_whose_numbers_start_again_in_each_group(tmp_path, shape):
    names = [
        shape.format(g=g, name=name, s=s, t=t, w=w) + ".wav"
        for g, name in enumerate(["north", "south", "east"], start=1)
        for s in range(1, 5)
        for t in (1, 2)
        for w in range(1, 8)
    ]
    touched(tmp_path, names)
    pattern = "{group}/{speaker}/{text}_{take}.wav" if "{name}" in shape else None
    assert not pattern or any(pattern in line for line in offers(names))
    corpus = read_folder(tmp_path, pattern)
    assert [len(set(each)) for each in zip(*labels_of(corpus), strict=True)] == [12, 7]


def test_a_folder_of_noise_need_not_match_and_an_unknown_speaker_is_no_noise(tmp_path):
    names = [
        f"{s}/{w}_{t}.wav" for s in ("ann", "bob", "unknown") for w in ("yes", "no") for t in "12"
    ]
    corpus = read_folder(touched(tmp_path, [*names, "noise/tap.wav", "Silence/room_1.wav"]))
    assert len(labels_of(corpus)) == 12
    assert sorted(x.text for x in corpus.none) == ["Silence", "noise"]
    assert read_folder(tmp_path, "{speaker}/{text}_{take}", none=[]).problems


@pytest.mark.parametrize(
    ("name", "speakers", "texts"),
    [
        ("cases/layouts/one_voice", 0, 2),
        ("cases/layouts/one_voice.csv", 1, 5),
        ("cases/layouts/audiofolder", 2, 2),
        ("cases/layouts/label_column.csv", 2, 2),
        ("cases/layouts/labels", 0, 3),
        ("cases/layouts/labels/ann.txt", 0, 3),
        ("cases/layouts/labels/ann.TextGrid", 0, 3),
        ("cases/layouts/recordings.zip", 2, 2),
        ("corpora/wake/clips", 0, 4),
    ],
)
def test_the_real_cases(shared, name, speakers, texts):
    own_reader = read_folder if "." not in name or ".zip" in name else read_manifest
    for corpus in (read_any(shared / name)[1], own_reader(shared / name)):
        found = [set(each) - {""} for each in zip(*labels_of(corpus), strict=True)]
        assert [*map(len, found)] == [speakers, texts]


def test_librispeech_is_read_as_its_manifest_lists_it(shared):
    def rows(corpus):
        assert not corpus.problems
        return {x.path: (x.speaker, x.session, x.text.lower()) for x in corpus.utterances}

    listed = rows(read_manifest(shared / "corpora/libri/speech.csv"))
    folder = shared / "corpora/libri/dev-other"
    assert rows(read_any(folder)[1]) == rows(read_folder(folder)) == listed
    assert len({row[0] for row in listed.values()}) == 22


def test_librispeechs_subsets_give_the_split_and_its_gaps_are_named(tmp_path):
    for subset, speaker in (("train-clean-5", 1), ("test-other", 2)):
        own = touched(tmp_path / subset / f"{speaker}/7", [f"{speaker}-7-{n}.flac" for n in (0, 1)])
        (own / f"{speaker}-7.trans.txt").write_text(f"{speaker}-7-0 A B\n{speaker}-7-2 C\n")
    corpus = read_librispeech(tmp_path)
    assert {(x.speaker, x.split, x.text) for x in corpus.utterances} == {
        ("1", "train", "A B"),
        ("2", "test", "A B"),
    }
    assert [sum(x in y for y in corpus.problems) for x in ("no transcript", "no recording")] == [
        2,
        2,
    ]


def test_an_audiofolder_with_splits_and_a_label(tmp_path):
    for split in ("train", "test"):
        touched(tmp_path / split, ["a.wav", "b.wav", "extra.wav"])
        manifest(
            tmp_path / split / "metadata.csv",
            [("a.wav", "on"), ("b.wav", "off")],
            "file_name,label",
        )
    corpus = read_any(tmp_path)[1]
    assert sorted((x.split, x.speaker, x.text) for x in corpus.utterances) == [
        (split, "", text) for split in ("test", "train") for text in ("off", "on")
    ]
    assert "2 recording(s) that are in no row" in corpus.notes[-1]


@pytest.fixture
def take(tmp_path):
    soundfile.write(tmp_path / "ann.wav", np.tile(vowel(1), 3), RATE)
    return tmp_path


def spans(corpus):
    return [(x.start, x.end, x.speaker, x.text) for x in corpus.utterances]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_aligns_own_textgrid_reads_back(take, encoding):
    words = [TimedWord('say "2" [3]!', 0.25, 1.0), TimedWord("켜", 1.0, 2.5)]
    (take / "ann.TextGrid").write_text(_textgrid(words, 3.0), encoding=encoding)
    corpus = read_labels(take, "{speaker}")
    assert spans(corpus) == [(x.start, x.end, "ann", x.word) for x in words]
    (take / "ann.TextGrid").write_text(_textgrid(words, 3.0)[:-60], encoding=encoding)
    assert "not a whole TextGrid" in read_labels(take).problems[0]


def test_praats_short_form_with_several_tiers(take):
    tiers = [
        '"TextTier" "beats" 0 3 1 1.5 "x"',
        '"IntervalTier" "bo - words" 0 3 2 0 1.5 "go" 1.5 3 "sil"',
        '"IntervalTier" "bo - phones" 0 3 1 0 3 "g"',
    ]
    head = 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n3\n<exists>\n3\n'
    (take / "ann.TextGrid").write_text(head + "\n".join(tiers))
    assert spans(read_labels(take)) == [(0, 1.5, "bo", "go")]
    assert spans(read_labels(take, tier="phones")) == [(0, 3, "bo", "g")]
    assert "bo - words, bo - phones" in read_labels(take, tier="text").problems[0]


def test_every_line_of_audacitys_labels_is_used_or_named(take):
    lines = ["0,5\t1,0\tlights on", "\\\t100.0\t900.0", "1.0\t1.0\tpoint", "1.0\t2.0\t", "junk"]
    (take / "ann.txt").write_text("\r\n".join([*lines, "2.0\t9.0\tlate"]))
    corpus = inspect_corpus(read_any(take)[1])
    assert spans(corpus) == [(0.5, 1.0, "", "lights on")]
    assert sorted(x.split(":")[0] for x in corpus.problems) == [
        f"ann.txt line {n}" for n in (3, 4, 5, 6)
    ]


@pytest.mark.parametrize("kind", ["zip", "gztar", "tar"])
def test_an_archive_reads_as_its_folder_and_writes_only_in_the_cache(tmp_path, voices, kind):
    path = shutil.make_archive(tmp_path / "mine", kind, voices.parent, voices.name)
    packed, plain = (inspect_corpus(read_any(each)[1]) for each in (path, voices))
    assert packed.whole_fingerprint() == plain.whole_fingerprint()
    assert len(list(tmp_path.iterdir())) == 1
    with pytest.raises(UserError, match="is an archive with no manifests"):
        read_manifest(path)
    content = next(tmp_path.iterdir()).read_bytes()
    next(tmp_path.iterdir()).write_bytes(content[: len(content) // 1024 * 512])
    with pytest.raises(UserError, match="cut short"):
        read_any(path)


def test_an_archive_with_a_manifest_and_names_from_korean_windows(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("XXXX.wav", b"")
        archive.writestr("list.csv", "path,text\n하나.wav,one\n")
    path.write_bytes(path.read_bytes().replace(b"XXXX", "하나".encode("cp949")))
    kind, corpus = read_any(path)
    assert kind == "manifest" and corpus.utterances[0].path.is_file()


@pytest.mark.parametrize(
    ("name", "kind", "cause"),
    [
        ("../out.wav", tarfile.REGTYPE, "would leave"),
        ("{here}/out.wav", tarfile.REGTYPE, "would leave"),
        ("link", tarfile.SYMTYPE, "is a link"),
        ("first.wav", tarfile.REGTYPE, "twice"),
        ("large.wav", tarfile.REGTYPE, "unpacks to more"),
    ],
)
def test_an_archive_that_would_do_harm_leaves_nothing(tmp_path, monkeypatch, name, kind, cause):
    monkeypatch.setenv("SORILAB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(archives, "MOST_UNPACKED_BYTES", 100)
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        archive.addfile(tarfile.TarInfo("first.wav"))
        member = tarfile.TarInfo(name.format(here=tmp_path))
        member.type, member.linkname, member.size = kind, str(tmp_path), 101 * ("large" in name)
        archive.addfile(member, io.BytesIO(bytes(101)))
    with pytest.raises(UserError, match=cause):
        read_folder(tmp_path / "a.tar")
    assert not list(tmp_path.rglob("*.wav"))


def test_merged_cells_and_formulas(shared, tmp_path):
    merged = read_manifest(shared / "cases/bookkeeping/merged_cells.xlsx").utterances
    assert [x.session for x in merged] == (["day1"] * 6 + ["day2"] * 6) * 6
    faulty = read_manifest(shared / "cases/bookkeeping/formula_and_error.xlsx")
    assert not faulty.utterances and "no saved value" in faulty.problems[0]
    assert all("#N/A" in each for each in faulty.problems[1:])
    book = openpyxl.Workbook()
    for row in (["Title"], ["path", "speaker", "text"], ["a.wav", "s"], ["b.wav", "s", "x"]):
        book.active.append(row)
    for cells in ("A1:C1", "B3:C3"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "m.xlsx")
    corpus = read_manifest(tmp_path / "m.xlsx")
    assert [x.text for x in corpus.utterances] == ["x"] and "merged" in corpus.problems[0]


@pytest.mark.parametrize(
    ("folders", "files"),
    [
        (["lights_on", "lights_off", "door_on", "door_off"], "{t}"),
        (["lights on", "lights off", "fan on", "fan off"], "{t}"),
        (["yes", "no", "up"], "2024030{d}_12{t:02}00"),
        (["door", "window", "roof"], "2024-03-0{d}_12-{t:02}-00"),
        (["marvin", "unknown"], "{t}"),
    ],
)
def test_neither_a_phrase_nor_a_date_holds_a_speaker(tmp_path, folders, files):
    truth = {f"{x}/{files.format(t=t, d=t % 3 + 1)}.wav": x for x in folders for t in range(12)}
    corpus = read_folder(touched(tmp_path, truth))
    assert labels_of(corpus) == sorted(("", x) for x in truth.values())


@pytest.mark.parametrize(
    ("folders", "files"),
    [
        (["alpha", "bravo", "charlie", "mike"], ["1", "2", "3", "4"]),
        (["class0", "class1", "class2"], ["clip0", "clip1", "clip2", "clip3"]),
        (["down", "up", "left"], [f"{x}_{t}" for x in ("loud", "soft") for t in range(5)]),
    ],
)
def test_folders_as_words_are_taken_or_offered(tmp_path, folders, files):
    try:
        said = read_folder(
            touched(tmp_path, [f"{x}/{y}.wav" for x in folders for y in files])
        ).notes
    except UserError as error:
        said = [str(error)]
    assert "corpus.pattern={text}/" in "".join(said)


def test_only_an_unknown_folder_can_hold_known_words(tmp_path):
    names = [f"{x}/{y}_{t}.wav" for x in ("ann", "bob") for y in ("fan", "lamp") for t in range(3)]
    folder = touched(tmp_path, [*names, "noise/fan_0.wav", "unknown/fan_0.wav"])
    corpus = read_folder(folder, "{speaker}/{text}_{take}.wav")
    assert [each.name for each in corpus.none] == ["noise/fan_0.wav"]
    assert "unknown speaker: unknown/fan_0.wav" in "".join(corpus.notes)


def test_one_metadata_file_takes_its_splits_from_the_folders(tmp_path):
    rows = [("data/train/a.wav", "yes"), ("data/test/b.wav", "no")]
    manifest(touched(tmp_path, dict(rows)) / "metadata.csv", rows, "file_name,transcription")
    assert [each.split for each in read_manifest(tmp_path).utterances] == ["train", "test"]


def test_labels_refuse_a_pattern_that_names_the_text(tmp_path):
    with pytest.raises(UserError, match="the labels give the texts"):
        read_labels(tmp_path, "{speaker}_{text}")
