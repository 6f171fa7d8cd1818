import subprocess
import sys

import pytest
from making import TINY, train

import sorilab as package
from sorilab.configuration.user_code import code_digest

MODEL = """
    from dataclasses import dataclass

    import numpy as np
    from my_helpers import summary
    from sorilab.models import Model

    @dataclass(eq=False, kw_only=True)
    class Mine(Model):
        context: int = 1

        def enrol(self, classes):
            self.means = [np.mean([summary(x) for x in own], axis=0) for own in classes.values()]
            self.enrolled.update(dict.fromkeys(classes, {"rate": self.run_context.frontend.rate}))
            yield from ()

        def score(self, clips):
            return np.array([self.context * summary(x) for x in clips]) @ np.transpose(self.means)
"""
HELPER = "def summary(clip): return clip.frames.mean(axis=0)"


@pytest.mark.parametrize("edited", ["my_model", "my_helpers"])
def test_a_finished_run_is_refused_once_its_code_has_changed(workplace, tmp_path, sorilab, edited):
    files = {"my_model": MODEL, "my_helpers": HELPER}
    for name, code in files.items():
        workplace(name, code)
    (tmp_path / "model").mkdir()
    (tmp_path / "model/mine.yaml").write_text("_target_: my_model.Mine")
    asked = "--config-dir . model=mine data=digits1"
    run = train(tmp_path / "run", asked)
    workplace(edited, files[edited] + "\n    # Only a comment.")
    assert "already finished" in sorilab("train", *TINY, *asked.split(), f"out={run}").err
    workplace(edited, files[edited].replace(".mean(", ".max("))
    assert sorilab("train", *TINY, *asked.split(), f"out={run}").refused("your code changed")
    assert "code has changed" in sorilab("speakers", run).err
    assert len(package.compare(run, train(tmp_path / "again", asked))) == 2


def test_a_packages_relative_imports_count(workplace, tmp_path):
    (folder := tmp_path / "my_package").mkdir()
    sys.path.append(str(tmp_path))
    (folder / "net.py").write_text("from .blocks import Block")
    digests = set()
    for width in (1, 2):
        (folder / "blocks.py").write_text(f"Block = {width}")
        digests.add(code_digest({"_target_": "my_package.net.Net"}))
    assert len(digests) == 2 and code_digest({"_target_": "sorilab.models.Network"}) == ""


CELL = """
from dataclasses import dataclass
from sorilab.frontends import Mfcc
COLUMNS = 12

@dataclass(eq=False, kw_only=True)
class Mine(Mfcc):
    def analyse(self, frames):
        return super().analyse(frames)[:, :COLUMNS]
"""
ON_MINE = "model=hmm model.epochs=2 data=digits1 frontend._target_=__main__.Mine"


def test_a_notebooks_class_is_never_cached_finished_or_a_repeat(monkeypatch, tmp_path, sorilab):
    exec(CELL, cell := {"__name__": "__main__"})
    monkeypatch.setattr(sys.modules["__main__"], "Mine", cell["Mine"], raising=False)
    first = train(tmp_path / "a", ON_MINE)
    cell["COLUMNS"] = 1
    assert sorilab("train", *TINY, *ON_MINE.split(), f"out={first}").refused("no file")
    second = train(tmp_path / "b", f"{ON_MINE} seed=1")
    assert [x["wer"] for x in map(metrics, (first, second))] != [metrics(first)["wer"]] * 2
    assert package.compare(first, second)["seeds"].tolist() == [1, 1]
    assert "changed" not in sorilab("words", second).err
    sweep = *TINY, *ON_MINE.split(), "data.class_clips=2", "seed=0,1"
    assert sorilab("train", "-m", *sweep, f"out={tmp_path}/c").code == 0
    assert package.compare(tmp_path / "c")["seeds"].tolist() == [2]


def metrics(run):
    return package.load(run).results.set_index("metric")["value"]


def test_a_script_is_known_by_its_file_and_arguments(tmp_path):
    def digest(source, *arguments):
        asking = "from sorilab.configuration.user_code import code_digest\n"
        asking += "print(code_digest({'_target_': '__main__.Mine'}))"
        (script := tmp_path / "script.py").write_text(f"{source}\n{asking}")
        return subprocess.check_output([sys.executable, script, *arguments], text=True).strip()

    source = "class Mine:\n    width = 1"
    assert digest(source) == digest(f"# A comment.\n{source}") != "no file"
    assert len({digest(source), digest(source.replace("1", "2")), digest(source, "--wide")}) == 3


def test_a_config_that_a_shipped_one_would_hide_is_refused(sorilab, tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/linear.yaml").write_text("_target_: mine.Linear")
    outcome = sorilab("train", "--config-dir", tmp_path, "model=linear", f"out={tmp_path}/run")
    assert outcome.code == 2 and "linear.yaml has the name of a shipped choice" in outcome.err
    assert not (tmp_path / "run").exists()
