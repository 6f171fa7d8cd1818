"""The commands and examples that the docs show, run in order in an empty folder."""

import ast
import inspect
import pkgutil
import re
import shlex
import shutil
import subprocess
import textwrap
from pathlib import Path

import pytest
import soundfile
from making import REPOSITORY, TINY, voices_folder

import sorilab as package
from sorilab import corpora, trained
from sorilab.apps.selection.shortlist import Candidate
from sorilab.configuration.shipped import CONFIG_FOLDER, choices_of
from sorilab.runtime.recognizer import Recognizer

PAGES = [
    "README.md",
    *sorted(str(x.relative_to(REPOSITORY)) for x in REPOSITORY.glob("docs/**/*.md")),
]
# using-a-run.md goes on from the run that own-data.md makes.
FOLLOWS = {"docs/using-a-run.md": "docs/own-data.md"}
BLOCK = re.compile(r"(?:`([\w/.]+)`:\n\n)?```(sh|python|py|yaml)\n(.*?)```", re.DOTALL)


def blocks(page):
    earlier = blocks(FOLLOWS[page]) if page in FOLLOWS else []
    return earlier + BLOCK.findall((REPOSITORY / page).read_text(encoding="utf-8"))


def _is_glob(word):
    return "*" in word or "/[" in word


def arguments_of(line):
    """A `sorilab` command's words, shrunk to a tiny synthetic corpus if it trains on that."""
    words = shlex.split(re.sub(r"^python (\w+)\.py", r"sorilab \1", line))
    assert words[0] == "sorilab", line
    words = [x for word in words for x in (sorted(Path().glob(word)) if _is_glob(word) else [word])]
    small = TINY + ["data.strings=4"] * ("data=digits4" in words)
    is_free = not any(each in line for each in ("corpus=", "experiment=", "--cfg", "--like"))
    return words[1:] + small * (words[1] == "train" and is_free)


def stand_in_for_fsdd(voices, folder):
    """Synthetic clips, under the names that the tutorial's `git clone` would bring."""
    folder.mkdir(parents=True)
    for number, speaker in enumerate(["george", "jackson", "lucas", "theo"]):
        for path in voices.glob(f"s0{number}/*_[1-3].wav"):
            digit, take = path.stem.split("_")
            shutil.copy(path, folder / f"{digit}_{speaker}_{int(take) - 1}.wav")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)])
def test_what_a_page_shows_works(page, sorilab, voices, tmp_path, workplace, monkeypatch, capsys):
    if page == "docs/tutorial.md":
        # The whole shortlist would take all the minutes that the page allows.
        monkeypatch.setattr("sorilab.commands.auto.shortlist", lambda *_: [Candidate("hmm", 1, 0)])
        stand_in_for_fsdd(voices, tmp_path / "free-spoken-digit-dataset/recordings")
    else:
        shutil.copytree(voices, "recordings")
    for name, language, text in blocks(page):
        if re.fullmatch(r"\w+\.py", name):
            workplace(name.removesuffix(".py"), text)
        elif name:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        elif language == "python":
            exec(text, {})
            if said := re.search(r'soundfile.read\("[\w/]+/(\d)_', text):
                assert capsys.readouterr().out == f"{said[1]}\n"
        else:
            # Worker processes are tested with the sweeps, and would outlive this folder.
            for line in text.replace(" hydra/launcher=joblib", "").splitlines():
                if line.startswith(("cp ", "mkdir ", "mv ")):
                    subprocess.run(line, shell=True, check=True)
                    continue
                outcome = sorilab(*arguments_of(line))
                assert outcome.code <= (" verify " in line) and outcome.out, (line, outcome.err)
                if said := re.search(r"recognize .*/(\d)_\w+\.wav$", line):
                    assert outcome.out.endswith(f"\t{said[1]}\n")


def public_callables():
    classes = [Recognizer, trained.TrainedRun, trained.Listener]
    methods = [x for cls in classes for name, x in vars(cls).items() if not name.startswith("_")]
    functions = [getattr(module, name) for module in (package, corpora) for name in module.__all__]
    return [x for x in functions + methods if inspect.isfunction(x)]


def test_what_users_call_says_what_it_takes_and_returns():
    guides = "".join((REPOSITORY / page).read_text(encoding="utf-8") for page in PAGES)
    for function in public_callables():
        text, signature = inspect.getdoc(function), inspect.signature(function)
        if "." in function.__qualname__ and f".{function.__name__}(" not in guides + text:
            continue
        documented = re.findall(r"^    \**(\w+): ", text.partition("Args:")[2], re.MULTILINE)
        assert documented == [x for x in signature.parameters if x != "self"], function
        assert ("Returns:" in text) == (signature.return_annotation is not None), function


@pytest.mark.slow
def test_the_docstrings_examples_run(sorilab, voices, tmp_path, monkeypatch):
    shutil.copytree(voices, tmp_path / "start/recordings")
    monkeypatch.chdir(tmp_path / "start")
    Path("colleagues").mkdir()
    voices_folder(Path("colleagues"), seed=3)
    for line in blocks("docs/api.md")[0][2].splitlines():
        assert sorilab(*arguments_of(line)).code == 0
    examples = [x for function in public_callables() for x in BLOCK.findall(function.__doc__)]
    assert len(examples) > 30
    for number, (*_, code) in enumerate(examples):
        monkeypatch.chdir(shutil.copytree(tmp_path / "start", tmp_path / str(number)))
        exec(textwrap.dedent(code), {"sorilab": package, "soundfile": soundfile, "Path": Path})


def test_each_new_part_is_one_short_file_and_one_yaml():
    files = [(language, text) for name, language, text in blocks("docs/extending.md") if name]
    assert [language for language, _ in files] == ["py", "yaml"] * 4
    assert max(text.count("\n") for _, text in files) < 40


def test_the_docs_list_every_choice():
    page = (REPOSITORY / "docs/configuration.md").read_text(encoding="utf-8")
    for group in (path.name for path in CONFIG_FOLDER.iterdir() if path.is_dir()):
        (row,) = re.findall(rf"^\| `{group}` \|(.*)", page, re.MULTILINE)
        assert sorted(re.findall(r"`(\w+)`", row)) == choices_of(group)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_links_lead_somewhere():
    for page in [*(REPOSITORY / name for name in PAGES), *REPOSITORY.glob("experiments/*/*.md")]:
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            assert not anchor or anchor in anchors(target), (page, name, anchor)


def test_the_index_leads_to_every_page():
    index = (REPOSITORY / "docs/index.md").read_text(encoding="utf-8")
    pages = [page.removeprefix("docs/") for page in PAGES[1:]]
    assert [page for page in pages if f"]({page})" not in index] == ["index.md"]


def table(page, first_heading):
    """The rows, by column, of the table whose header starts so."""
    text = (REPOSITORY / page).read_text(encoding="utf-8")
    lines = text[text.index(f"| {first_heading} |") :].split("\n\n")[0].splitlines()
    header, _, *rows = ([x.strip() for x in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(header, row, strict=True)) for row in rows if row]


def figure(cell):
    return float(found[0]) if (found := re.match(r"[\d.]+", cell)) else None


def test_the_readmes_results_are_the_leaderboards_beside_the_best_peers():
    board = {row["model"]: row for row in table("docs/accuracy.md", "model")}
    encoders = table("docs/peers.md", "peer")
    *unadapted, adapted = (x["WER (%)"] for x in table("docs/peers.md", "Kaldi's system"))
    for row in table("README.md", "Error, in percent"):
        label, *_, shown_peer = row.values()
        column = label.split("`")[1] + (", EER" if "verification" in label else ", WER")
        variant = ", adapted" * ("adapted" in label)
        for model in ("fusion", "pretrained", "hmm"):
            measured = figure(board.get(model + variant, {}).get(column, ""))
            assert figure(row[f"`model={model}`"]) == pytest.approx(measured, abs=0.051), label
        peers = [board[name][column] for name in board if name.startswith("peer/")]
        peers += [each["error (%)"] for each in encoders if each["protocol"] == column]
        if column == "an4, WER":
            peers += [adapted] if variant else unadapted
        best = min((figure(each) for each in peers if each), default=None)
        assert figure(shown_peer) == pytest.approx(best, abs=0.051), label


@pytest.mark.parametrize(
    "module",
    re.findall(
        r"^::: (sorilab\.?\w*)$", (REPOSITORY / "docs/api.md").read_text("utf-8"), re.MULTILINE
    ),
)
def test_every_public_name_has_words_in_the_reference(module):
    things = [
        getattr(pkgutil.resolve_name(module), x) for x in pkgutil.resolve_name(module).__all__
    ]
    defined = [x for x in things if inspect.isclass(x) or inspect.isfunction(x)]
    sources = {x: ast.parse(textwrap.dedent(inspect.getsource(x))).body[0] for x in defined}
    assert [x for x, node in sources.items() if not ast.get_docstring(node)] == []
