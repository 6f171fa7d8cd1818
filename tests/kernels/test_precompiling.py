import os
import subprocess
import sys

import pytest

from sorilab.kernels import precompiling

COMPILED_BY_THE_RUN = """
from sorilab.cli import main
from sorilab.kernels import precompiling as ahead

ahead.start_compiling().wait()
assert ahead.start_compiling() is None
assert not main("train model=coil corpus.speakers=8 data.strings=3 trainer.max_epochs=1".split())
for name in ahead.SIGNATURES:
    stats = ahead._kernel(name).stats
    print("kernel", name, len(stats.cache_hits), len(stats.cache_misses))
"""


@pytest.mark.slow
def test_the_default_model_loads_each_kernel_that_was_compiled_ahead(tmp_path):
    empty = {"NUMBA_CACHE_DIR": str(tmp_path / "numba"), "SORILAB_CACHE": str(tmp_path / "cache")}
    printed = subprocess.check_output(
        [sys.executable, "-c", COMPILED_BY_THE_RUN], cwd=tmp_path, env=os.environ | empty, text=True
    )
    found = [line.split()[1:] for line in printed.splitlines() if line.startswith("kernel ")]
    assert found == [[name, "1", "0"] for name in precompiling.SIGNATURES]
