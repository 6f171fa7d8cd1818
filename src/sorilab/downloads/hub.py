"""Checkpoints on Hugging Face or in a folder, and which encoder a default can have here."""

import errno
import json
import re
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

from sorilab.downloads import hub
from sorilab.downloads.weights import (
    CAMPPLUS,
    FOLDER_VARIABLE,
    SPEECH_EMBEDDING,
    Unavailable,
    own_folder,
)
from sorilab.runtime.cache import DiskCache, cache_root, fingerprint
from sorilab.runtime.errors import UserError, some_of
from sorilab.runtime.files import digest_of, write_text
from sorilab.runtime.terminal import log

WHISPER, WAV2VEC2 = "openai/whisper-base", "facebook/wav2vec2-base-960h"
_PINNED = {
    "openai/whisper-tiny": "7ebd0e69e78190ffe1438491fa05cc1f5c1aa3a4c4db3bc1723adbb551ea2395",
    WHISPER: "07cadb9f25677c8d50df603e66a98fbd842cce45047139baeb16e6219a1e807b",
    "openai/whisper-small": "1d7734884874f1a1513ed9aa760a4f8e97aaa02fd6d93a3a85d27b2ae9ca596b",
    WAV2VEC2: "8aa76ab2243c81747a1f832954586bc566090c83a0ac167df6f31f0fa917d74a",
}
PREPROCESSING, _TOKENIZER = "preprocessor_config.json", "tokenizer.json"
_SETTINGS = ["config.json", PREPROCESSING]
# In transformers' order of preference, each with the index of its shards.
_FORMS = (
    ["model.safetensors", "model-*.safetensors", "model.safetensors.index.json"],
    ["pytorch_model.bin", "pytorch_model-*.bin", "pytorch_model.bin.index.json"],
)
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")
_FETCH: dict[str, Callable[[], object]] = {
    "whisper": lambda: hub.checkpoint_folder(hub.WHISPER),
    "campplus": CAMPPLUS.path,
    "speech_embedding": SPEECH_EMBEDDING.path,
}


def checkpoint_folder(name: str, commit: str | None = None) -> Path:
    """The folder that `name` is, the user's copy of that hub model, or else the hub's `commit`."""
    if find_spec("transformers") is None:
        raise Unavailable("Whisper and wav2vec2 need their extra: pip install '.[pretrained]'.")
    folders = [Path(name).expanduser()]
    if own := own_folder():
        folders += [own / name, own / name.rpartition("/")[2]]
    if (folder := next((each for each in folders if each.is_dir()), None)) is None:
        if not _HUB_NAME.fullmatch(name):
            raise UserError(
                f"The checkpoint {name} is neither a folder, nor a name like {WHISPER}."
            )
        folder = _from_hub(name, commit)
    if not (files := weights_in(folder)) or not (folder / "config.json").is_file():
        raise UserError(f"{folder} needs config.json, and model.safetensors or pytorch_model.bin.")
    if lacking := [each for each in _lacking(folder) if each != PREPROCESSING]:
        raise UserError(f"{folder} is not whole: it lacks {some_of(lacking)}.")
    for each in files:
        expected = _PINNED.get(name) or _stated_digest(each)
        if expected and digest_of(each) != expected:
            raise UserError(
                f"{each.resolve()} is damaged, or not {name}: its SHA-256 is not {expected}. "
                "Delete it, and it will be downloaded again."
            )
    return folder


def tokenizer_file(folder: Path) -> Path:
    """Of the checkpoint in that folder. For one from the hub, it is fetched if need be."""
    if not (path := folder / _TOKENIZER).is_file() and (commit := commit_of(folder)):
        from huggingface_hub import hf_hub_download

        name = folder.parents[1].name.removeprefix("models--").replace("--", "/", 1)
        # Its errors come from whichever library makes its requests, and share no base class.
        try:
            return Path(hf_hub_download(name, _TOKENIZER, revision=commit))
        except Exception as error:
            raise _unavailable(name, f"{_TOKENIZER}: {type(error).__name__}") from None
    if not path.is_file():
        raise UserError(f"{folder} needs its {_TOKENIZER} too, to read typed words.")
    return path


def commit_of(folder: Path) -> str | None:
    """If it is a snapshot in the hub's cache."""
    return folder.name if folder.parent.name == "snapshots" else None


def weights_in(folder: Path) -> list[Path]:
    found = ([path for each in form[:2] for path in sorted(folder.glob(each))] for form in _FORMS)
    return next(filter(None, found), [])


def checkpoint_digest(folder: Path, without: str = "") -> str:
    """Of its weights, and of the settings that shape what they hear."""
    files = [*weights_in(folder), *(folder / each for each in _SETTINGS if each != without)]
    return fingerprint([digest_of(file) for file in files if file.is_file()])


def fetched() -> dict[str, Path]:
    """The hub's models that sorilab has used, and that are still in Hugging Face's cache."""
    files = (cache_root() / "weights").glob(f"{'[0-9a-f]' * 24}.json")
    notes = (json.loads(file.read_text("utf-8")) for file in files)
    return {name: Path(folder) for name, folder in sorted(notes) if weights_in(Path(folder))}


def _stated_digest(file: Path) -> str | None:
    """A snapshot's file links to a blob that is named by its SHA-256. With Xet that blob links on,
    to a file that is named by another hash."""
    blob = file.readlink() if file.is_symlink() else file
    is_named = blob.parent.name == "blobs" and re.fullmatch("[0-9a-f]{64}", blob.name)
    return blob.name if is_named else None


def _lacking(folder: Path) -> list[str]:
    """Another program, or an interrupted download, may have fetched only some files."""
    weights = weights_in(folder)
    form = _FORMS[bool(weights) and weights[0].suffix == ".bin"]
    needed = [form[0] if not weights or weights[0].name == form[0] else form[2]]
    if needed == [form[2]] and (index := folder / form[2]).is_file():
        needed = sorted(set(json.loads(index.read_bytes())["weight_map"].values()))
    return [each for each in (*_SETTINGS, *needed) if not (folder / each).is_file()]


def _from_hub(name: str, commit: str | None = None) -> Path:
    from huggingface_hub import snapshot_download, try_to_load_from_cache

    known = try_to_load_from_cache(name, "config.json", revision=commit)
    folder = Path(known).parent if isinstance(known, str) else None
    for form in _FORMS:
        if folder and not _lacking(folder):
            break
        # Settings and weights must be of one commit, and the hub may have moved on.
        revision = commit or (folder and commit_of(folder))
        if folder and (found := weights_in(folder)) and not form[0].endswith(found[0].suffix):
            continue
        log.info("Downloading %s from Hugging Face.", name)
        # Its errors come from whichever library makes its requests, and share no base class.
        try:
            patterns = [*_SETTINGS, *form]
            folder = Path(snapshot_download(name, revision=revision, allow_patterns=patterns))
        except Exception as error:
            if isinstance(error, OSError) and error.errno == errno.ENOSPC:
                raise UserError(
                    f"{name} does not fit in Hugging Face's cache; HF_HOME names another folder."
                ) from None
            raise _unavailable(name, type(error).__name__) from None
    assert folder
    if lacking := _lacking(folder):
        raise _unavailable(name, f"{some_of(lacking)} did not come")
    if not (
        note := DiskCache("weights").folder / f"{fingerprint(name, str(folder))}.json"
    ).exists():
        write_text(note, json.dumps([name, str(folder)]))
    return folder


def _unavailable(name: str, cause: str) -> Unavailable:
    return Unavailable(
        f"{name} could not be downloaded from Hugging Face ({cause}). Check the name; or put its "
        f"files in FOLDER/{name.rpartition('/')[2]}, and set {FOLDER_VARIABLE}=FOLDER."
    )


def encoders_for(words: bool) -> tuple[str, ...]:
    """From the best."""
    return ("whisper", "speech_embedding") if words else ("campplus", "whisper")


def is_available(encoder: str, quiet: bool = False) -> bool:
    """It is downloaded if need be. Unless `quiet`, the user is told why it is left out."""
    try:
        _FETCH[encoder]()
    except Unavailable as error:
        if not quiet:
            log.warning("Going on without the encoder %s. %s", encoder, error)
        return False
    return True


def best_available(words: bool) -> str | None:
    best, other = encoders_for(words)
    if is_available(best):
        return best
    return other if is_available(other, quiet=True) else None
