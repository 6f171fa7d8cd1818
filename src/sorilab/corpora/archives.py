"""A ZIP or tar of a corpus, unpacked once into the cache and nowhere else."""

import hashlib
import lzma
import shutil
import stat
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from sorilab.cache import DiskCache
from sorilab.errors import UserError
from sorilab.terminal import log
from sorilab.text_files import decoded

MOST_UNPACKED_BYTES, MOST_MEMBERS = 20_000_000_000, 1_000_000
# Audio hardly packs, so only a small archive may swell further than this.
_MOST_TIMES_LARGER, _SMALL_BYTES = 100, 200_000_000
_UTF8_NAMES, _ENCRYPTED = 0x800, 0x1
_WORKBOOK_SIGNS = {"[Content_Types].xml", "mimetype"}
_DAMAGE = zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError


class _Member(NamedTuple):
    name: str
    size: int
    content: IO[bytes] | None
    """None for a link or a device."""


def is_archive(path: Path) -> bool:
    """By its content. A workbook is a ZIP too, and is none."""
    if not path.is_file():
        return False
    if path.name.lower().endswith((".zip", ".tar", ".tgz", ".tar.gz", ".tar.bz2", ".tar.xz")):
        return True
    try:
        if not zipfile.is_zipfile(path):
            return tarfile.is_tarfile(path) and bool(next(_tar_members(path), None))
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
    """Only plain files are written, below `target`. `called` is its name in messages."""
    target.mkdir()
    swollen = max(_MOST_TIMES_LARGER * path.stat().st_size, _SMALL_BYTES)
    limit, total = min(MOST_UNPACKED_BYTES, swollen, shutil.disk_usage(target).free), 0
    try:
        members = _zip_members(path) if zipfile.is_zipfile(path) else _tar_members(path)
        for count, member in enumerate(members, start=1):
            inside = PurePosixPath(member.name.replace("\\", "/"))
            if inside.is_absolute() or any(x == ".." or x[1:] == ":" for x in inside.parts):
                raise UserError(f"{called} is refused: '{member.name}' would leave its folder.")
            if member.content is None:
                raise UserError(f"{called} is refused: '{member.name}' is a link, not a file.")
            # Neither library reads past the size that a member states.
            if (total := total + member.size) > limit or count > MOST_MEMBERS:
                raise UserError(
                    f"{called} is refused: it unpacks to more than {limit / 1e9:.3g} GB, or "
                    f"{MOST_MEMBERS:,} files. If you trust it, unpack it and name the folder."
                )
            (place := target.joinpath(*inside.parts)).parent.mkdir(parents=True, exist_ok=True)
            with place.open("xb") as file:
                shutil.copyfileobj(member.content, file)
    except (FileExistsError, NotADirectoryError) as error:
        name = Path(error.filename).name
        raise UserError(f"{called} is refused: it holds '{name}' twice.") from None
    except (*_DAMAGE, NotImplementedError) as error:
        cause = str(error).partition("\n")[0].rstrip(":")
        raise UserError(f"{called} is an archive, but damaged or cut short ({cause}).") from None


def _zip_members(path: Path) -> Iterator[_Member]:
    with zipfile.ZipFile(path) as archive:
        files = [each for each in archive.infolist() if not each.is_dir()]
        # Windows and macOS write names in their own encoding, and do not say which.
        unmarked = [x.filename.encode("cp437") for x in files if not x.flag_bits & _UTF8_NAMES]
        try:
            names = iter(decoded(b"\n".join(unmarked), path).split("\n"))
        except UserError:
            raise UserError(f"{path}: its names are in an unknown encoding; unpack it.") from None
        for each in files:
            if each.flag_bits & _ENCRYPTED:
                raise UserError(f"{path} needs a password; unpack it, and name the folder.")
            name = each.filename if each.flag_bits & _UTF8_NAMES else next(names)
            with archive.open(each) as content:
                is_link = stat.S_ISLNK(each.external_attr >> 16)
                yield _Member(name, each.file_size, None if is_link else content)


def _tar_members(path: Path) -> Iterator[_Member]:
    with tarfile.open(path) as archive:
        for each in archive:
            if not each.isdir():
                content = archive.extractfile(each) if each.isfile() else None
                yield _Member(each.name, each.size, content)
        # Cut between two members, a tar would read as a shorter, whole one.
        archive.fileobj.seek(archive.offset)
        if archive.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("it has no end mark")
