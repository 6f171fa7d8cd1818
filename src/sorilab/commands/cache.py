"""`sorilab cache`."""

from argparse import Namespace

from sorilab.downloads.hub import fetched, weights_in
from sorilab.runtime.cache import cache_root
from sorilab.runtime.cli import command, flag
from sorilab.stored.cache_contents import DOWNLOADED, MADE, clear, own_files


@command(
    flag("action", nargs="?", choices=["show", "clear"], default="show"),
    flag("--downloads", help="clear downloaded corpora and weights too"),
)
def cache(options: Namespace) -> int:
    if options.action == "clear":
        for name in (*MADE, *DOWNLOADED) if options.downloads else MADE:
            clear(name)
    print(cache_root())
    for name in (*MADE, *DOWNLOADED):
        sizes = [path.stat().st_size for path in own_files(name)]
        print(f"{name}\t{len(sizes)} files\t{sum(sizes) / 1e6:.1f} MB")
    own = [x for x in own_files("weights") if x.suffix != ".json" and x.name[0] != "."]
    listed = {x.name: [x] for x in own} | {name: weights_in(x) for name, x in fetched().items()}
    for name, files in listed.items():
        megabytes = sum(file.stat().st_size for file in files) / 1e6
        print(f"  {name}\t{megabytes:.1f} MB\t{files[0].parent}")
    return 0
