"""Fetching one file by pooch, from its publisher or from `SORILAB_MIRROR`."""

import os
from pathlib import Path

from sorilab.runtime.terminal import log

DOWNLOAD_MARK = ".downloaded-by-sorilab"
"""In a corpus's folder. Users may put a corpus of their own in the same place."""
_TIMEOUT_SECONDS = 20


def download(server: str, place: str, target: Path, sha256: str | None = None) -> Path:
    """Raises `OSError` if it cannot be had, and `ValueError` if its digest is another."""
    import pooch

    url = f"{os.environ.get('SORILAB_MIRROR', server).rstrip('/')}/{place}"
    log.info("Downloading %s", url)
    pooch.get_logger().setLevel("WARNING")
    downloader = pooch.HTTPDownloader(True, chunk_size=1 << 16, timeout=_TIMEOUT_SECONDS)
    return Path(pooch.retrieve(url, sha256, target.name, target.parent, downloader=downloader))
