import shutil

import pytest
from making import REPOSITORY


@pytest.fixture
def stored(tmp_path):
    """Gives a copy of a folder of the fixtures."""
    fixtures = REPOSITORY / "tests/fixtures"
    return lambda name, to="run": shutil.copytree(fixtures / name, tmp_path / to)


@pytest.fixture
def clip(voices):
    return voices / "s07/1_2.wav"


@pytest.fixture
def takes(voices):
    """Gives a speaker's recordings to enrol from."""
    return lambda speaker: sorted(voices.glob(f"{speaker}/[0-4]_1.wav"))
