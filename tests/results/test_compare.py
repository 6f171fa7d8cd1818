import io
import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from making import TINY, manifest, metric, train, voice_rows

import sorilab as package
from sorilab.cli import main
from sorilab.results.csv_files import read_csv

ODD_NAMES = ["=1+1", "<b>", "a_b&c", "../x", "$x^$", "한글", "007", "'q|"]


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep")
    swept = "model=coil_tuned data.strings=8 model.epochs=1,15 model.hidden=2 seed=0,1"
    assert main(["train", "-m", *TINY, *swept.split(), f"out={out}"]) == 0
    return out


def test_only_what_differs_is_shown_and_seeds_are_averaged(sweep):
    table = package.compare(sweep)
    assert list(table.columns[:3]) == ["model.epochs", "condition", "metric"]
    runs = sorted(path.parent for path in sweep.glob("*epochs-15*/run.json"))
    assert table["seeds"].tolist() == [2, 2]
    assert table["value"][1] == pytest.approx((metric(runs[0], "eer") + metric(runs[1], "eer")) / 2)
    assert package.compare(sweep, rows="seed", columns="model.epochs")["value"].shape == (2, 2)


def test_the_command_prints_the_same_figures_in_every_format(sweep, sorilab):
    table = package.compare(sweep, baseline="model.epochs=1")
    assert table["difference"][1] == pytest.approx(table["value"][1] - table["value"][0])
    assert 0 < table["p"][1] <= 1 and table["difference_low"][1] < table["difference"][1]
    asked = ("compare", sweep, "--baseline", "model.epochs=1", "--format")
    assert pd.read_csv(io.StringIO(sorilab(*asked, "csv").out))["p"][1] == pytest.approx(
        table["p"][1]
    )
    for kind, sign in (
        ("text", "-----"),
        ("md", "| --- |"),
        ("latex", r"\toprule"),
        ("html", "<table>"),
    ):
        shown = sorilab(*asked, kind).out
        assert sign in shown and f"{table['value'][1]:.2f}" in shown and "synthetic" in shown
    assert shown.count("data:image/svg+xml") == 3 and "http:" not in shown and "https:" not in shown


def test_runs_with_other_trials_are_not_paired(sweep, tmp_path, sorilab):
    other = train(tmp_path, "model=gmm_ubm data.strings=4")
    assert sorilab("compare", sweep, other).code == 0
    assert sorilab("compare", sweep, other, "--baseline", "model=gmm_ubm").refused("trials differ")


def test_mistakes_are_named(sweep, tmp_path, sorilab):
    assert sorilab("compare", sweep, "--rows", "model.epoch").refused("model.epochs")
    assert sorilab("compare", sweep, "--metric", "err").refused("eer")
    assert sorilab("compare", sweep, "--baseline", "model=hmm").refused(
        "No finished run has model=hmm"
    )
    assert sorilab("compare", tmp_path).refused("No finished runs")


def test_broken_and_newer_runs_are_listed(sweep, tmp_path, sorilab):
    shutil.copytree(sweep, tmp_path, dirs_exist_ok=True)
    first, second, *_ = sorted(tmp_path.glob("*/run.json"))
    first.write_text("{")
    second.write_text(json.dumps(json.loads(second.read_text()) | {"format_version": 99}))
    shown = sorilab("compare", tmp_path).out
    assert "run.json is damaged" in shown and "newer format" in shown


@pytest.mark.filterwarnings("error:Glyph")
def test_odd_names_stay_text_everywhere(tmp_path, voices, sorilab, verifier):
    rows = [
        (path, ODD_NAMES[int(speaker[1:])], text, ODD_NAMES[int(text)])
        for path, speaker, text, _ in voice_rows(voices, digits="01234567")
    ]
    table = manifest(tmp_path / "m.csv", rows, "path,speaker,text,condition")
    overrides = f"model=gmm_ubm task=identification data=as_is corpus=manifest corpus.root={table}"
    run = train(tmp_path / "deep/run", overrides)
    assert set(read_csv(run / "scores.csv")["speaker"]) == set(ODD_NAMES)
    assert {path.name for path in tmp_path.iterdir()} == {"m.csv", "deep"}
    for text in [
        sorilab("compare", run, "--format", "csv").out,
        *(x.read_text() for x in run.glob("*.csv")),
    ]:
        assert ",=" not in text and "\n=" not in text
    shown = {
        x: sorilab("compare", run, verifier, "--format", x).out
        for x in ("text", "md", "latex", "html")
    }
    assert all(name in shown["text"] for name in ODD_NAMES) and "different corpora" in shown["text"]
    assert "<b>" not in shown["html"] + shown["md"] and "&lt;b&gt;" in shown["html"]
    assert r"a\_b\&c" in shown["latex"] and r"'q\|" in shown["md"]
    assert shown["html"].count("<table>") == 2


def test_help_and_compare_never_import_torch(sweep):
    program = (
        "import sys, contextlib; from sorilab.cli import main\n"
        f"assert main(['compare', {str(sweep)!r}, '--format', 'html']) == 0\n"
        "with contextlib.suppress(SystemExit): main(['--help'])\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
