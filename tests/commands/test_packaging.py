import os
import shutil
import subprocess
import sys

import pytest
from making import REPOSITORY, TINY

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """The working tree as a git repository of its own."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("src", "configs"):
        shutil.copytree(
            REPOSITORY / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(REPOSITORY / name, folder)
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "Snapshot"]):
        run(*git, *words)
    return folder


@pytest.mark.slow
def test_a_wheel_and_a_git_url_install_a_package_that_works_in_an_empty_folder(checkout, tmp_path):
    run(*PIP, "wheel", *OFFLINE, "-w", tmp_path, checkout)
    sources = {"wheel": next(tmp_path.glob("*.whl")), "git": f"git+{checkout.as_uri()}"}
    installed = []
    for name, source in sources.items():
        run(*PIP, "install", *OFFLINE, "--target", tmp_path / name, source)
        package = tmp_path / name / "sorilab"
        files = (x for x in package.rglob("*") if x.is_file() and x.suffix != ".pyc")
        installed.append({path.relative_to(package): path.read_bytes() for path in files})
    assert installed[0] == installed[1]

    (empty := tmp_path / "empty").mkdir()
    where = {"cwd": empty, "env": os.environ | {"PYTHONPATH": str(tmp_path / "wheel")}}
    finding = "from sorilab.configuration import CONFIG_FOLDER; print(CONFIG_FOLDER)"
    assert run(sys.executable, "-c", finding, **where).startswith(str(tmp_path / "wheel"))
    train = [sys.executable, tmp_path / "wheel/bin/sorilab", "train", *TINY, "data.strings=3"]
    train += ["model=coil", "data=digits4", "trainer.max_epochs=2"]
    assert "eer" in run(*train, **where)
    one_job = ["seed=0", "model.cohort=null", "model.learning_rate=1", "model.slope=1"]
    assert "systems" in run(*train, "experiment=coil_enrolment", *one_job, **where)
