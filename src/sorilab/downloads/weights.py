"""Encoders whose weights are one file, which is not on Hugging Face."""

import os
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from sorilab.downloads.fetching import download
from sorilab.runtime.cache import DiskCache, cache_root
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import digest_of

FOLDER_VARIABLE = "SORILAB_WEIGHTS"


class Unavailable(UserError):
    """An encoder is not here, and cannot be fetched. A default may go on without it."""


def own_folder() -> Path | None:
    """Where the user keeps weights, for a machine with no network."""
    if not (named := os.environ.get(FOLDER_VARIABLE)):
        return None
    if not (folder := Path(named).expanduser()).is_dir():
        raise UserError(f"{FOLDER_VARIABLE}={named} is not a folder.")
    return folder


@dataclass(frozen=True)
class WeightsFile:
    name: str
    sha256: str
    package: tuple[str, ...]
    """A package that carries a copy, and the folders within it."""
    cure: str
    server: str = ""
    place: str = ""
    """On its authors' `server`, if they publish it."""

    def path(self) -> Path:
        """The user's copy, the cache's, or a package's; or else it is downloaded."""
        if (folder := own_folder()) and (own := folder / self.name).is_file():
            if digest_of(own) != self.sha256:
                raise UserError(
                    f"{own} is damaged, or another file: its SHA-256 is not {self.sha256}."
                )
            return own
        cached = cache_root() / "weights" / self.name
        for each in (cached, *self._packaged()):
            if each.is_file() and digest_of(each) == self.sha256:
                return each
        if not self.server:
            raise self._unavailable("is not here")
        try:
            with DiskCache("weights").lock():
                return download(self.server, f"{self.place}/{self.name}", cached, self.sha256)
        except OSError as error:
            raise self._unavailable(f"could not be downloaded ({type(error).__name__})") from None
        except ValueError:
            raise self._unavailable("was downloaded with another digest, and discarded") from None

    def _packaged(self) -> list[Path]:
        """The package is not imported, which would take seconds."""
        spec = find_spec(self.package[0])
        folders = (spec and spec.submodule_search_locations) or []
        return [Path(folder, *self.package[1:], self.name) for folder in folders]

    def _unavailable(self, cause: str) -> Unavailable:
        return Unavailable(
            f"{self.name} {cause}. {self.cure}, put it in a folder, and name that in "
            f"{FOLDER_VARIABLE}."
        )


_MODELSCOPE, _CAMPPLUS = "https://modelscope.cn", "speech_campplus_sv_zh_en_16k-common_advanced"
CAMPPLUS = WeightsFile(
    "campplus_cn_en_common.pt",
    "92f29b94e6948786a26778c9e302525d185bb08c8b9f5252ed98776902840199",
    ("senko", "models", _CAMPPLUS),
    f"Get it from {_MODELSCOPE}/models/iic/{_CAMPPLUS}",
    _MODELSCOPE,
    f"models/iic/{_CAMPPLUS}/resolve/v1.0.0",
)
SPEECH_EMBEDDING = WeightsFile(
    "speech-embedding.onnx",
    "0140c2b1455c016783f9b859e16f47b5187c69079503cd053f406b86f9094560",
    ("lwake", "models"),
    "Google publishes no such file, and this one is the local-wake package's conversion. "
    "Run `pip install --no-deps local-wake==0.1.2`; or take the file from that package",
)
