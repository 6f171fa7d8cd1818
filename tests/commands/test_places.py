"""Paths and machines that are ordinary for users, and unlike the developer's."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import espeakng_loader
import pytest
from making import QUICK_TCRESNET, REPOSITORY, manifest, record, train, voice_rows

pytestmark = pytest.mark.draws

QUICK = ["model=vq_hmm", "data=as_is", "corpus=manifest"]


def python(code, **variables):
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "NUMBA_"))}
    done = subprocess.run(
        [sys.executable, "-c", code], env=kept | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_tilde_is_the_home_folder(tmp_path, workplace, voices, sorilab, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    manifest(home / "m.csv", voice_rows(voices))
    assert sorilab("train", *QUICK, "corpus.root=~/m.csv", "out=~/run").code == 0
    assert sorilab("evaluate", "run=~/run", "out=~/again").code == 0
    assert sorilab("compare", "~/again").code == 0
    assert sorilab("recognize", "~/run", voices / "s00/0_1.wav").code == 0
    assert record(home / "again")["status"] == "finished" and not Path("~").exists()


def test_two_hangul_paths_are_swept_and_a_failure_is_one_plain_line(workplace, voices, sorilab):
    manifest(Path("첫째 녹음.csv"), voice_rows(voices))
    manifest(Path("둘째.csv"), [("gone.wav", "a", "1", ""), ("lost.wav", "a", "1", "")])
    outcome = sorilab("train", "-m", *QUICK, "corpus.root=첫째 녹음.csv,둘째.csv", "out=runs")
    assert sorted(record(x.parent)["status"] for x in Path("runs").glob("*/run.json")) == [
        "failed",
        "finished",
    ]
    assert "gone.wav" in outcome.out and "\\n" not in outcome.out


@pytest.mark.parametrize("model", ["model=coil_tuned", "model=peer/sklearn_ubm", QUICK_TCRESNET])
def test_a_seed_may_be_large(tmp_path, model):
    run = train(tmp_path, f"{model} data=digits1 seed=4294967296 data.seed=4294967296")
    assert record(run)["seed"] == 2**32


def test_espeak_speaks_from_a_long_path(tmp_path):
    deep = tmp_path / ("d" * 100) / ("e" * 100)
    shutil.copytree(Path(espeakng_loader.__file__).parent, deep / "espeakng_loader")
    code = (
        "from sorilab.corpora.espeak import *; assert len(espeakng_loader.get_data_path()) > 200;"
    )
    code += "print(len(Espeak().say('하나', 'm1', 150, 50, 50)[0]))"
    assert int(python(code, PYTHONPATH=str(deep))) > 4000


@pytest.mark.parametrize("has_cache", [True, False])
def test_kernels_compile_with_no_writable_install_or_home(tmp_path, has_cache):
    """A file where a folder should be stops even the superuser."""
    source = shutil.copytree(
        REPOSITORY / "src", tmp_path / "src", ignore=shutil.ignore_patterns("__pycache__")
    )
    (source / "sorilab/kernels/__pycache__").touch()
    (tmp_path / "home").touch()
    cache = tmp_path / ("cache" if has_cache else "home/cache")
    code = "import numpy as np; from sorilab.kernels.framing import deltas;"
    code += "print(deltas(np.arange(9, dtype='f4')[:, None].copy(), 2)[4, 0])"
    variables = {
        "PYTHONPATH": str(source),
        "HOME": str(tmp_path / "home"),
        "SORILAB_CACHE": str(cache),
    }
    assert float(python(code, **variables)) == pytest.approx(1)
    assert any((tmp_path / "cache").rglob("*.nbc")) == has_cache
