"""Folders of empty files, whose true speakers and words are known from how they were named."""

import random
import re
import shlex

import pytest

from sorilab.corpora import read_folder
from sorilab.corpora.survey import vocabulary_problems
from sorilab.runtime.errors import UserError

COMMANDS = "yes no up down left right on off stop go".split()
FRUIT = "apple pear plum cherry lemon mango kiwi".split()
NAMES = "ann bo carl dora emil fay gus hana ivo jun kim lea".split()
HASHES = [f"{random.Random(n).getrandbits(32):08x}" for n in range(15)]
DIGITS = list("0123456789")
NUMBERED = [f"{n:02}" for n in range(1, 15)]
# Each has its name, speakers, words and takes, and whether it must be read unasked.
LAYOUTS = {
    "nohash": ("{w}/{s}_nohash_{t}.wav", HASHES, COMMANDS, range(3), True),
    "speaker twice": ("{s}/{w}_{s}_{t}.wav", NUMBERED, DIGITS, range(5), True),
    "hyphens": ("{s}/{s}-{w}-{t}.wav", NAMES, FRUIT, range(1, 4), True),
    "prefixed take": ("{s}/{w}/rec{t}-{w}.flac", NAMES, COMMANDS, range(1, 13), True),
    "no text": ("{g}/{s}/{s}_{t}.wav", NAMES, [""], range(1, 9), False),
    "run together": ("{g}/set{g}/S{s}T{t}D{w}.wav", NUMBERED, DIGITS, range(1, 4), True),
    "letter takes": ("{s}_{w}{t}.wav", [x.upper() for x in NAMES], [*"123456789OZ"], "AB", False),
    "calls": (
        "{s}/WUW{s}_{w}.ulaw",
        [f"{n:05}" for n in range(40)],
        ["001", "002", "003"],
        [0],
        False,
    ),
    "usual": ("{s}/{w}_{t}.wav", NAMES[:3], ["1", "2", "3"], range(1, 5), True),
    "usual, in words": ("{s}/{w}_{t}.wav", NUMBERED, ["turn_on", "off", "a-b"], range(3), True),
    "flat": ("{w}_{s}_{t}.wav", NAMES[:6], DIGITS, range(50), True),
    "words above": ("{w}/{s}_{t}.wav", [f"spk{n}" for n in range(9)], FRUIT, range(4), True),
}


def make(folder, template, speakers, words, takes, keep=lambda: True):
    truth = {
        template.format(s=s, w=w, t=t, g="AB"[n % 2]): (s, w)
        for n, s in enumerate(speakers)
        for w in words
        for t in takes
        if keep()
    }
    for name in truth:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return truth


def is_right(corpus, truth):
    """Whether it groups the files as the truth does, by whatever names."""
    found = {each.name: (each.speaker, each.text) for each in corpus.utterances}
    return found.keys() == truth.keys() and all(
        len({x[n] for x in found.values()})
        == len({x[n] for x in truth.values()})
        == len({(found[name][n], truth[name][n]) for name in truth})
        for n in (0, 1)
    )


def read_or_offered(folder, truth):
    try:
        corpus = read_folder(folder)
    except UserError as error:
        lines = str(error).split("\n")
        assert len(lines) <= 25
        offers = [shlex.split(x)[0].partition("=")[2] for x in lines if "corpus.pattern=" in x]
        assert any(is_right(read_folder(folder, x), truth) for x in offers), str(error)
        return "offered"
    assert is_right(corpus, truth), corpus.notes
    return "read"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_is_read_rightly_or_its_pattern_is_offered(tmp_path, layout):
    *shape, unasked = LAYOUTS[layout]
    outcome = read_or_offered(tmp_path, make(tmp_path, *shape))
    assert outcome == "read" or not unasked


@pytest.mark.parametrize("seed", range(60))
def test_a_random_layout_is_never_misread(tmp_path, seed):
    draw = random.Random(seed)
    fields = [*draw.sample(["{s}", "{w}"], 2), draw.choice(["", "take", "r"]) + "{t}"]
    between = draw.choice("_-.")
    template = "".join(x + draw.choice(["/", between]) for x in fields[:2]) + fields[2] + ".wav"
    speakers = draw.choice([HASHES, [f"s{n:02}" for n in range(7)], NAMES])
    words = draw.choice([COMMANDS, DIGITS] + [FRUIT] * (speakers is not NAMES))
    takes = range(1, draw.randint(3, 7))
    read_or_offered(
        tmp_path, make(tmp_path, template, speakers, words, takes, lambda: draw.random() < 0.9)
    )


def test_names_that_could_be_either_are_not_guessed(tmp_path):
    make(tmp_path, "{w}-{s}-{t}.wav", [x + "ek" for x in NAMES], FRUIT, range(3))
    with pytest.raises(UserError, match=r"(?s)12 speakers.*7 words.*3 takes"):
        read_folder(tmp_path)


@pytest.mark.parametrize("seed", range(10))
def test_every_file_is_used_or_named(tmp_path, seed):
    draw = random.Random(seed)
    truth = make(tmp_path, *LAYOUTS[draw.choice(["nohash", "hyphens", "usual"])][:4])
    strays = draw.sample(["stray.wav", "a/b/c/d.mp3", "notes.txt", ".old/x.wav", "voice.dat"], 3)
    for name in strays:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(b"OggS\0" if name == "voice.dat" else b"text")
    corpus = read_folder(tmp_path)
    assert is_right(corpus, truth)
    said = " ".join(corpus.problems + corpus.notes)
    assert all(name in said for name in strays)
    assert ("voice.dat" in " ".join(corpus.problems)) == ("voice.dat" in strays)


def test_a_wrong_pattern_gets_a_short_answer_with_the_right_one(tmp_path, sorilab):
    make(tmp_path, *LAYOUTS["hyphens"][:4])
    short, whole = (
        sorilab("check", tmp_path, "--pattern", "{speaker}/{text}_{take}", *x)
        for x in ([], ["--all"])
    )
    assert short.code == 2 and len(short.out.splitlines()) <= 25
    assert "252 times" in short.out and "{speaker}/{speaker}-{text}-{take}.wav" in short.out
    assert len(re.findall("does not match", whole.out)) == 252


def test_words_that_hold_a_name_or_a_number_are_a_problem():
    assert vocabulary_problems([(s, f"{w}_{s}") for s in NAMES for w in FRUIT])
    assert vocabulary_problems([(s, f"w{n}") for s in NAMES[:5] for n in range(587)])
    assert not vocabulary_problems([(s, w) for s in NAMES for w in FRUIT])


def test_the_real_folders_are_read_unasked(shared):
    for name, counts in {
        "commands": (239, 10),
        "asc/dataset": (30, 10),
        "kdigits/isolated": (11, 10),
    }.items():
        found = read_folder(shared / "corpora" / name).utterances
        assert (len({x.speaker for x in found}), len({x.text for x in found})) == counts


def test_the_usual_pattern_warns_where_speakers_and_words_could_be_swapped(tmp_path):
    make(tmp_path / "unclear", "{w}/{s}_{t}.wav", [x + "ek" for x in NAMES], FRUIT, range(3))
    make(tmp_path / "clear", "{s}/{w}_{t}.wav", NAMES, COMMANDS, range(3))
    assert "{text}/{speaker}_{take}" in read_folder(tmp_path / "unclear").notes[0]
    assert not read_folder(tmp_path / "clear").notes
