"""Packs against a dictionary, whatever befalls their files."""

import random

import pytest

from sorilab.data import packs
from sorilab.data.packs import Packs
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError


def found_in(folder, keys):
    found = [*Packs(folder).find(keys)]
    assert all(entry.read() == content for _, entry, content in found)
    assert len(found) == len({key for key, *_ in found})
    return {key: content for key, _, content in found}


@pytest.mark.parametrize("seed", range(10))
def test_an_entry_is_right_or_missing_and_can_always_be_made_again(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(packs, "_PACK_BYTES", 500)
    draw = random.Random(seed)
    truth = {fingerprint(number): draw.randbytes(draw.randint(1, 99)) for number in range(30)}
    for _ in range(8):
        found, own = found_in(tmp_path, truth), Packs(tmp_path)
        assert found.items() <= truth.items()
        for key in sorted(truth.keys() - found.keys()):
            own.add({key: truth[key]})
        assert found_in(tmp_path, truth) == truth
        path = draw.choice(sorted(tmp_path.iterdir(), key=lambda x: (x.suffix, x.read_bytes())))
        content = path.read_bytes()
        cut = draw.randrange(len(content))
        harm = [content[:cut], content[:cut] + draw.randbytes(5) + content[cut + 5 :], None]
        path.unlink() if (harmed := draw.choice(harm)) is None else path.write_bytes(harmed)


def test_later_jobs_add_to_the_same_pack(tmp_path):
    for number in range(5):
        Packs(tmp_path).add({fingerprint(number): b"abc"})
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".index", ".pack"]


def test_a_cleared_and_refilled_cache_never_gives_another_entrys_bytes(tmp_path):
    (entry,) = Packs(tmp_path).add({fingerprint(1): b"first"})
    assert entry.part(1, 3) == b"irs"
    for path in [*tmp_path.iterdir()]:
        path.unlink()
    Packs(tmp_path).add({fingerprint(2): b"other"})
    with pytest.raises(UserError, match="cleared or damaged"):
        entry.part(1, 3)
