import os
import subprocess
import sys

from making import REPOSITORY

ASKING = """
import os, sys

class Spy:
    def find_spec(name, *_):
        if name in ("onnxruntime", "huggingface_hub"):
            print(*(os.environ.get(f"{x}_DISABLE_TELEMETRY") for x in ("ORT", "HF_HUB")))

sys.meta_path.insert(0, Spy)
import sorilab
sorilab.load(sys.argv[1]).recognize(sys.argv[2])
"""


def test_answering_leaves_no_telemetry_in_the_home_folder(tmp_path, clip):
    kept = {k: x for k, x in os.environ.items() if "TELEMETRY" not in k and "XDG" not in k}
    file = REPOSITORY / "tests/fixtures/format_2_exports/words.onnx"
    printed = subprocess.check_output(
        [sys.executable, "-c", ASKING, file, clip], env=kept | {"HOME": str(tmp_path)}, text=True
    )
    assert printed == "1 1\n" and not [*tmp_path.rglob("*")]
