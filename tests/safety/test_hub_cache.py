"""Hugging Face's cache, laid out as its client leaves it."""

import hashlib
import json
import shutil

import pytest
from making import made_up_checkpoint, record, train

import sorilab as package
from sorilab import UserError
from sorilab.downloads import hub

NAME, FIRST, SECOND = "someone/tiny", "1" * 40, "2" * 40
SETTINGS = "preprocessor_config.json"


class Hub:
    """It has commits, and fetches their files into a cache."""

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        self.repository, self.asked, self.is_reached = (
            self.cache / "models--someone--tiny",
            [],
            True,
        )
        self.publish(FIRST)

    def publish(self, commit, **settings):
        self.newest = commit
        folder = made_up_checkpoint("wav2vec2", self.folder / commit, **settings)
        (folder / SETTINGS).write_text(json.dumps({"do_normalize": False}))

    def download(self, name, revision=None, **_):
        if not self.is_reached:
            raise ConnectionError
        self.asked.append(revision)
        return str(self.fetch(revision))

    def fetch(self, commit=None, pattern="*"):
        if commit is None:
            (self.repository / "refs").mkdir(parents=True, exist_ok=True)
            (self.repository / "refs/main").write_text(commit := self.newest)
        snapshot = self.repository / "snapshots" / commit
        for file in (
            x for x in (self.folder / commit).glob(pattern) if not (snapshot / x.name).exists()
        ):
            content = file.read_bytes()
            blob = self.repository / "blobs" / hashlib.sha256(content).hexdigest()
            # Xet keeps the bytes once for all repositories, under a hash of its own.
            shared = self.cache / "blobs/xx" / hashlib.blake2s(content).hexdigest()
            for each in (shared.parent, blob.parent, snapshot):
                each.mkdir(parents=True, exist_ok=True)
            shared.write_bytes(content)
            blob.unlink(missing_ok=True)
            blob.symlink_to(shared)
            (snapshot / file.name).symlink_to(f"../../blobs/{blob.name}")
        return snapshot


@pytest.fixture
def site(tmp_path, monkeypatch):
    site = Hub(tmp_path / "hub")
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(site.cache))
    monkeypatch.setattr("huggingface_hub.snapshot_download", site.download)
    return site


def trained(out, checkpoint=NAME):
    return train(
        out, f"model=linear data=digits1 frontend=wav2vec2 frontend.checkpoint={checkpoint}"
    )


def test_a_model_stored_by_xet_is_whole_until_it_is_damaged(site):
    weights = site.fetch() / "model.safetensors"
    assert hub.checkpoint_folder(NAME) == weights.parent and not site.asked
    weights.write_bytes(weights.read_bytes()[:-1])
    with pytest.raises(UserError, match="is damaged"):
        hub.checkpoint_folder(NAME)


def test_a_partly_filled_cache_is_completed_from_its_own_commit(site):
    site.fetch(pattern="[cm]*")
    site.publish(SECOND)
    site.is_reached = False
    with pytest.raises(UserError, match="could not be downloaded"):
        hub.checkpoint_folder(NAME)
    site.is_reached = True
    assert (hub.checkpoint_folder(NAME) / SETTINGS).is_file() and site.asked == [FIRST]


def test_a_missing_shard_is_named(site):
    folder = site.folder / FIRST
    (folder / "model.safetensors").rename(folder / "model-00001-of-00002.safetensors")
    shards = {str(x): f"model-0000{x}-of-00002.safetensors" for x in (1, 2)}
    (folder / "model.safetensors.index.json").write_text(json.dumps({"weight_map": shards}))
    for name in (NAME, str(folder)):
        with pytest.raises(UserError, match="model-00002-of-00002"):
            hub.checkpoint_folder(name)


def test_a_run_asks_for_the_commit_that_it_was_trained_with(site, tmp_path, clip):
    answer = package.load(run := trained(tmp_path / "run")).answer(clip)
    assert FIRST in record(run)["weights"].values()
    shutil.rmtree(site.cache)
    site.publish(SECOND, initializer_range=0.05)
    assert package.load(run).answer(clip) == answer and site.asked[-1] == FIRST


def test_a_run_trained_without_the_settings_hears_as_it_did(site, tmp_path, clip):
    settings = (folder := site.folder / FIRST) / SETTINGS
    kept = settings.rename(tmp_path / SETTINGS)
    answer = package.load(run := trained(tmp_path / "run", folder)).answer(clip)
    kept.rename(settings)
    assert package.load(run).answer(clip) == answer
