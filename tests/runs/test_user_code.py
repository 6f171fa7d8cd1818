import sys

import pytest
from making import TINY, train

import sorilab as package
from sorilab.user_code import code_digest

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
            self.enrolled.update(dict.fromkeys(classes, {"rate": self.brief.frontend.rate}))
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


def test_a_class_in_a_notebook_is_known_by_its_bytecode(monkeypatch):
    def digest(cell):
        names = {"__name__": "__main__"}
        exec(cell, names)
        for name in ("Net", "helper"):
            monkeypatch.setattr(sys.modules["__main__"], name, names[name], raising=False)
        return code_digest({"net": {"_target_": "__main__.Net"}})

    cell = "def helper(x): return x + 1\nclass Net:\n    def forward(self, x): return helper(x) * 2"
    assert digest(cell) == digest(f"\n\n{cell}")
    assert len({digest(x) for x in (cell, cell.replace("1", "3"), cell.replace("*", "/"))}) == 3


def test_a_packages_relative_imports_count(workplace, tmp_path):
    (folder := tmp_path / "my_package").mkdir()
    sys.path.append(str(tmp_path))
    (folder / "net.py").write_text("from .blocks import Block")
    digests = set()
    for width in (1, 2):
        (folder / "blocks.py").write_text(f"Block = {width}")
        digests.add(code_digest({"_target_": "my_package.net.Net"}))
    assert len(digests) == 2 and code_digest({"_target_": "sorilab.models.Network"}) == ""
