"""`sorilab features` and `rate`, which measure single recordings."""

import io
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from hydra import compose, initialize_config_dir
from hydra.errors import HydraException
from omegaconf import OmegaConf
from pydantic import PositiveInt

from sorilab.commands.overrides import CommandLine, explain, key_of
from sorilab.configuration.building import checked
from sorilab.configuration.shipped import CONFIG_FOLDER
from sorilab.runtime.audio.channels import Channel, to_mono
from sorilab.runtime.audio.reading import read_sound
from sorilab.runtime.cli import RAW_RATE, command, flag
from sorilab.runtime.commands import Reply, answer_each
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import atomic_path
from sorilab.sound.speaking_rate import speaking_rate


@command(
    flag("audio", "AUDIO"),
    flag("out", "OUT.npy|OUT.htk"),
    flag("overrides", "KEY=VALUE", "as frontend=plp", nargs="*"),
)
def features(options: Namespace) -> int:
    target = Path(options.out).expanduser()
    if target.suffix.lower() not in (".npy", ".htk"):
        raise UserError(f"{target}: the output must end in .npy or .htk.")
    config = _compose(options.overrides)
    from sorilab.frontends.spectral import build_frontend
    from sorilab.runtime.audio.resampling import resample

    frontend = build_frontend(config["frontend"])
    for key in ("select", "dimensions"):
        if getattr(frontend, key, None):
            raise UserError(
                f"frontend.{key} is learnt from a corpus, so it works only in training."
            )
    stated = checked("audio.raw_rate", config["audio"]["raw_rate"], PositiveInt | None)
    headerless = frontend.headerless_rate()
    sound = read_sound(
        Path(options.audio).expanduser(), raw_rate=headerless or stated, headerless=bool(headerless)
    )
    frontend.adopt_rate(sound.rate)
    channel = checked("audio.channel", config["audio"]["channel"], Channel)
    rate = frontend.assumed_rate(sound.rate)
    mono = to_mono(resample(sound.samples, rate, frontend.rate), frontend.rate, channel)
    frames = frontend.finish(frontend.analyses([mono])[0])
    if not len(frames):
        raise UserError(f"{options.audio}: too short for one frame of {frontend.window_ms:g} ms.")
    with atomic_path(target) as scratch:
        scratch.write_bytes(
            _as_npy(frames) if target.suffix.lower() == ".npy" else _as_htk(frames, frontend)
        )
    print(f"{target}: {frames.shape[0]} frames of {frames.shape[1]} values")
    return 0


def _compose(overrides: list[str]) -> Any:
    for override in overrides:
        if key_of(override).split(".")[0] not in ("frontend", "audio"):
            raise UserError(f"'{override}' is not a frontend or audio setting.")
    # The default model would bring its own front-end.
    line = CommandLine([], ["model=hmm", *overrides])
    try:
        with initialize_config_dir(str(CONFIG_FOLDER), version_base="1.3"):
            return OmegaConf.to_container(compose("train", line.for_hydra()), resolve=True)
    except HydraException as error:
        raise UserError(explain(error)) from None


def _as_npy(frames: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, frames)
    return buffer.getvalue()


def _as_htk(frames: np.ndarray, frontend: Any) -> bytes:
    from sorilab.frontends.htk import TICKS_PER_SECOND, Htk
    from sorilab.frontends.htk_files import USER_KIND, htk_bytes

    if not isinstance(frontend, Htk):
        return htk_bytes(frames, round(frontend.hop * TICKS_PER_SECOND / frontend.rate), USER_KIND)
    settings = frontend.settings
    storage = settings["SAVECOMPRESSED"], settings["SAVEWITHCRC"]
    return htk_bytes(frames, int(settings["TARGETRATE"]), frontend.parameter_kind, *storage)


@command(
    flag("audio", "AUDIO", nargs="+"),
    flag("--method", choices=["nuclei", "lee", "pfau"], default="nuclei"),
    RAW_RATE,
)
def rate(options: Namespace) -> int:
    def measure(path: str) -> Reply:
        sound = read_sound(Path(path), raw_rate=options.raw_rate)
        found = speaking_rate(to_mono(sound.samples, sound.rate), sound.rate, options.method)
        return Reply([str(found.vowels), f"{found.per_second:.3f}"])

    return answer_each(options.audio, measure)
