"""Against a server of our own, on loopback."""

import functools
import http.server
import threading
import zipfile
from dataclasses import replace

import pytest

from sorilab.corpora import read_folder
from sorilab.corpora.download import Source, downloaded
from sorilab.corpora.inspection import inspect_corpus
from sorilab.runtime.errors import UserError

SOURCE = Source("tiny", "owner/tiny", "abc", utterances=320)


@pytest.fixture
def archive(tmp_path, monkeypatch, voices):
    """The path that the server offers as the source's archive."""
    (path := tmp_path / "site/owner/tiny/archive/abc.zip").parent.mkdir(parents=True)
    with zipfile.ZipFile(path, "w") as file:
        for each in voices.rglob("*.wav"):
            file.write(each, f"tiny-abc/{each.relative_to(voices)}")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("SORILAB_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("SORILAB_CACHE", str(tmp_path / "cache"))
        yield path
        server.shutdown()


def test_a_corpus_is_fetched_checked_and_kept(archive, voices):
    source = replace(SOURCE, fingerprint=inspect_corpus(read_folder(voices)).fingerprint())
    folder = downloaded(source, read_folder)
    archive.unlink()
    assert downloaded(source, read_folder) == folder
    assert len(read_folder(folder).utterances) == 320


@pytest.mark.parametrize("fault", ["other content", "cut short", "escaping path"])
def test_a_bad_download_leaves_nothing(archive, tmp_path, fault):
    if fault == "cut short":
        archive.write_bytes(archive.read_bytes()[:5000])
    if fault == "escaping path":
        with zipfile.ZipFile(archive, "a") as file:
            file.writestr("../../escaped", "x")
    cause = {"other content": "not the expected", "cut short": "damaged", "escaping path": "leave"}
    with pytest.raises(UserError, match=cause[fault]):
        downloaded(replace(SOURCE, fingerprint="other"), read_folder)
    assert not [path for path in (tmp_path / "cache/corpora").rglob("*") if path.suffix != ".lock"]


def test_without_a_network_the_message_says_where_to_get_it(sorilab, tmp_path):
    outcome = sorilab("train", "corpus=fsdd", f"out={tmp_path}")
    assert outcome.refused("Jakobovski/free-spoken-digit-dataset", "corpora/fsdd", "corpus.root")
