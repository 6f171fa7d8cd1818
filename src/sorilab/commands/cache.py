"""`sorilab cache`."""

import shutil
from argparse import Namespace

from sorilab.cache import cache_root

# Only these are ever deleted, since SORILAB_CACHE may name a folder that holds other things.
_MADE = ("archives", "decoded", "facts", "features", "kernels", "rooms", "speech", "synthetic")
_DOWNLOADED = "corpora"


def cache(options: Namespace) -> int:
    root = cache_root()
    if options.action == "clear":
        for name in (*_MADE, _DOWNLOADED) if options.downloads else _MADE:
            if (root / name).exists():
                shutil.rmtree(root / name)
    print(root)
    for name in (*_MADE, _DOWNLOADED):
        sizes = [path.stat().st_size for path in (root / name).rglob("*") if path.is_file()]
        print(f"{name}\t{len(sizes)} files\t{sum(sizes) / 1e6:.1f} MB")
    return 0
