"""A ZIP or tar of a corpus, unpacked once into the cache and nowhere else."""

import hashlib
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath

from sorilab.runtime.cache import DiskCache
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import log
from sorilab.runtime.text_files import detected_encoding

MOST_UNPACKED_BYTES, MOST_MEMBERS = 20_000_000_000, 1_000_000
# Audio hardly packs, so only a small archive may swell further than this.
_MOST_TIMES_LARGER, _SMALL_BYTES = 100, 200_000_000
_UTF8_NAMES = 0x800
_WORKBOOK_SIGNS = {"[Content_Types].xml", "mimetype"}
_DAMAGE = zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, UnicodeError


def is_archive(path: Path) -> bool:
    """By its content. A workbook is a ZIP too, and is none."""
    if not path.is_file():
        return False
    if path.name.lower().endswith((".zip", ".tar", ".tgz", ".tar.gz", ".tar.bz2", ".tar.xz")):
        return True
    try:
        if not zipfile.is_zipfile(path):
            return _opens_as_tar(path)
        with zipfile.ZipFile(path) as archive:
            return _WORKBOOK_SIGNS.isdisjoint(archive.namelist()) and path.suffix != ".xlsx"
    except (*_DAMAGE, OSError):
        return False


def unpacked(path: Path) -> Path:
    """The folder in the cache that holds an archive's files."""
    cache = DiskCache("archives")
    with path.open("rb") as file:
        folder = cache.folder / hashlib.file_digest(file, "sha256").hexdigest()[:24]
    with cache.lock():
        if not folder.exists():
            log.info("Unpacking %s into the cache.", path.name)
            with tempfile.TemporaryDirectory(dir=cache.folder, prefix=".") as scratch:
                unpack(path, Path(scratch, "files"), str(path))
                Path(scratch, "files").rename(folder)
    return innermost(folder)


def innermost(folder: Path) -> Path:
    """Below any folders that only wrap the rest."""
    inside = [x for x in folder.iterdir() if x.name != "__MACOSX" and not x.name.startswith(".")]
    return innermost(inside[0]) if len(inside) == 1 and inside[0].is_dir() else folder


def unpack(path: Path, target: Path, called: str) -> None:
    """Extract plain files below `target`, within the limits. `called` is its name in messages."""
    target.mkdir()
    swollen = max(_MOST_TIMES_LARGER * path.stat().st_size, _SMALL_BYTES)
    limit = min(MOST_UNPACKED_BYTES, swollen, shutil.disk_usage(target).free)
    try:
        if zipfile.is_zipfile(path):
            with _zip_file(path) as zipped:
                files = [member for member in zipped.infolist() if not member.is_dir()]
                _check(((file.filename, file.file_size, False) for file in files), limit, called)
                zipped.extractall(target, files)
            return
        with tarfile.open(path) as tar:
            _check(((x.name, x.size, not x.isfile()) for x in tar if not x.isdir()), limit, called)
            # Cut between two members, a tar would read as a shorter, whole one.
            tar.fileobj.seek(tar.offset)
            if tar.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
                raise EOFError("it has no end mark")
            tar.extraction_filter = getattr(tarfile, "data_filter", None)
            tar.extractall(target)
    # zipfile raises RuntimeError for a password, or a compression that it lacks.
    except (RuntimeError, FileExistsError, NotADirectoryError) as error:
        raise UserError(f"{called} is refused: {error}. Unpack it, and name the folder.") from None
    except _DAMAGE as error:
        cause = str(error).partition("\n")[0].rstrip(":")
        raise UserError(f"{called} is an archive, but damaged or cut short ({cause}).") from None


def _check(members: Iterable[tuple[str, int, bool]], limit: int, called: str) -> None:
    """Each has its name, its size, and whether it is a link. No library reads past that size."""
    names, total = set(), 0
    for name, size, is_link in members:
        if (inside := PureWindowsPath(name)).anchor or ".." in inside.parts:
            raise UserError(f"{called} is refused: '{name}' would leave its folder.")
        if is_link or inside.parts in names:
            fault = "is a link, not a file" if is_link else "is in it twice"
            raise UserError(f"{called} is refused: '{name}' {fault}.")
        names.add(inside.parts)
        if (total := total + size) > limit or len(names) > MOST_MEMBERS:
            raise UserError(
                f"{called} is refused: it unpacks to more than {limit / 1e9:.3g} GB, or "
                f"{MOST_MEMBERS:,} files. If you trust it, unpack it and name the folder."
            )


def _zip_file(path: Path) -> zipfile.ZipFile:
    """Windows and macOS write names in their own encoding, and do not say which."""
    with zipfile.ZipFile(path) as zipped:
        names = [x.filename for x in zipped.infolist() if not x.flag_bits & _UTF8_NAMES]
    encoding = detected_encoding("\n".join(names).encode("cp437"), path)
    zipped = zipfile.ZipFile(path, metadata_encoding=encoding)
    for member in zipped.infolist():
        member.filename = member.filename.replace("\\", "/")
    return zipped


def _opens_as_tar(path: Path) -> bool:
    """A file that begins with zeros passes for an empty one."""
    with tarfile.open(path) as tar:
        return tar.next() is not None
