"""The files of sorilab that make up sorilab-runtime."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCE = Path(__file__).resolve().parents[1] / "src"
MODULES = {
    "": "atomic cache cli compatibility errors failures none_of_these opening ordering paths "
    "state telemetry terminal text_files threads",
    "commands": "answering answers listen parser use",
    "corpora": "corpus digests example",
    "kernels": "arcs",
    "results": "operating_points",
    "runtime": "**/*",
    "sound": "channels completeness decoding effects endpoints fourier headers joining limits "
    "live neighbours noise onnx_sessions reading resampling silero telephone voice_activity "
    "voice_net",
}


class Subset(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        files = [
            SOURCE / "sorilab" / x for x in ("sound/voice_net.onnx", "runtime/ready_backend.npz")
        ]
        for package, names in MODULES.items():
            folder = SOURCE / "sorilab" / package
            files += [x for name in ["__init__", *names.split()] for x in folder.glob(f"{name}.py")]
        build_data["force_include"] = {str(x): x.relative_to(SOURCE).as_posix() for x in files}
