"""`sorilab cache`."""

import shutil
from argparse import Namespace

from sorilab.cache import cache_root
from sorilab.weights.hub import fetched, weights_in

# Only these are ever deleted, since SORILAB_CACHE may name a folder that holds other things.
_MADE = tuple("archives copies decoded facts features kernels rooms speech synthetic".split())
_DOWNLOADED = ("corpora", "weights")


def cache(options: Namespace) -> int:
    root = cache_root()
    if options.action == "clear":
        for name in (*_MADE, *_DOWNLOADED) if options.downloads else _MADE:
            if (root / name).exists():
                shutil.rmtree(root / name)
    print(root)
    for name in (*_MADE, *_DOWNLOADED):
        sizes = [path.stat().st_size for path in (root / name).rglob("*") if path.is_file()]
        print(f"{name}\t{len(sizes)} files\t{sum(sizes) / 1e6:.1f} MB")
    own = [x for x in (root / "weights").glob("[!.]*") if x.suffix != ".json"]
    listed = {x.name: [x] for x in own} | {name: weights_in(x) for name, x in fetched().items()}
    for name, files in listed.items():
        megabytes = sum(each.stat().st_size for each in files) / 1e6
        print(f"  {name}\t{megabytes:.1f} MB\t{files[0].parent}")
    return 0
