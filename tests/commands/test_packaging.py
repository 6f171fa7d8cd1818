import os
import shutil
import subprocess
import sys

import pytest
import soundfile
from making import RATE, REPOSITORY, TINY, spoken_stream

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """The working tree as a git repository of its own."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("src", "configs", "light"):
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
    finding = "from sorilab.configuration.shipped import CONFIG_FOLDER; print(CONFIG_FOLDER)"
    assert run(sys.executable, "-c", finding, **where).startswith(str(tmp_path / "wheel"))
    train = [sys.executable, tmp_path / "wheel/bin/sorilab", "train", *TINY, "data.strings=3"]
    train += ["model=coil", "data=digits4", "trainer.max_epochs=2"]
    assert "eer" in run(*train, **where)
    one_job = ["seed=0", "model.cohort=null", "model.learning_rate=1", "model.slope=1"]
    assert "systems" in run(*train, "experiment=coil_enrolment", *one_job, **where)


@pytest.mark.slow
def test_the_light_install_is_small_and_does_as_the_whole_one(checkout, tmp_path, voices, sorilab):
    run(sys.executable, "-m", "venv", "--without-pip", light := tmp_path / "light")
    source = f"git+{checkout.as_uri()}#subdirectory=light"
    run(*PIP, "--python", light / "bin/python", "install", source)
    assert sum(x.lstat().st_size for x in light.rglob("*")) < 250e6
    assert not [*light.glob("lib/*/site-packages/torch*"), *light.glob("lib/*/site-packages/scipy")]

    folder = shutil.copytree(REPOSITORY / "tests/fixtures/format_2_exports", tmp_path / "files")
    words, speakers, stream = folder / "words.onnx", folder / "speakers.onnx", tmp_path / "a.flac"
    soundfile.write(stream, spoken_stream(voices, "201")[::2], RATE // 2)
    clips = sorted(voices.glob("s01/[012]_1.wav"))

    (home := tmp_path / "home").mkdir()
    environment = {"HOME": str(home), "PATH": os.environ["PATH"]}

    def lightly(*arguments):
        command = [light / "bin/sorilab", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert "Traceback" not in done.stderr, done.stderr
        return done

    door = folder / "door.onnx"
    assert sorilab("create", tmp_path / "door", "--speakers").code == 0
    assert sorilab("export", tmp_path / "door", door).code == 0
    for each in (speakers, door):
        assert lightly("enroll", each, "new", *clips).returncode == 0
    for asked in (
        ["recognize", words, *clips, "--reject"],
        ["recognize", words, stream, "--words", "3"],
        ["recognize", folder / "sentences.onnx", stream],
        ["listen", words, stream, "--audacity", "--threshold", "0"],
        ["identify", speakers, *clips],
        ["verify", speakers, "new", stream, "--threshold", "0"],
        ["identify", door, *clips, "--reject"],
        ["speakers", speakers],
        ["recognize", REPOSITORY / "tests/fixtures/format_1_outputs/words.onnx", *clips],
    ):
        done, whole = lightly(*asked), sorilab(*asked)
        assert (done.returncode, done.stdout) == whole[:2] and done.stdout
    assert "needs the whole of sorilab" in lightly("train").stderr
    assert "need FFmpeg" in lightly("recognize", words, checkout / "README.md").stderr
    # Such as onnxruntime's device id, and its queue of telemetry.
    assert not [*home.rglob("*")]
