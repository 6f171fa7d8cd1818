"""Small inputs and runs for the tests."""

import copy
import functools
import json
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import soundfile
import torch
import yaml

from sorilab.cli import main
from sorilab.corpora import read_synthetic
from sorilab.data import Clip, Example, Goal
from sorilab.frontends import Mfcc
from sorilab.models.model import Context
from sorilab.runs.fitting import Fitter

REPOSITORY = Path(__file__).parents[1]
RATE = 16_000
WHISPER_TINY = "openai/whisper-tiny"
TINY = ["corpus.speakers=8", "corpus.takes=4"]
QUICK_DATA = {
    "as_is": "",
    "digits1": "",
    "digits4": "data.strings=4 data.repetitions=2",
    "fast_speech": "data.strings=3 data.length=4 data.repetitions=1",
    "nearfar4": "data.train_utterances=12 data.rooms=1 data.length=4 data.enrol_repetitions=2 "
    "data.test_repetitions=3",
}
QUICK_NET = "model.widths=[4,4,8] model.embedding=8 model.crop=2187 model.batch_size=8"
QUICK_TCRESNET = (
    "model=tcresnet model.net.widths=[8,8] model.net.strides=[2] model.epochs=2 augment=none"
)
SPOTTER = "data=streams corpus=manifest corpus.root={} data.speech={} data.draws=4 data.snr=20"


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    def refused(self, *phrases):
        """Exit code 2, and one message with these phrases and no traceback."""
        assert self.code == 2, self
        assert self.err.count("error:") == 1 and "Traceback" not in self.err, self.err
        for phrase in phrases:
            assert phrase in self.err, self.err
        return True


def train(out, overrides):
    """Train on a tiny synthetic corpus, unless the overrides name another."""
    tiny = [] if "corpus=" in overrides else TINY
    assert main(["train", *tiny, *re.findall(r"(?:'[^']*'|\S)+", overrides), f"out={out}"]) == 0
    return Path(out)


def metric(run, name, condition="test"):
    table = pd.read_csv(run / "results.csv")
    (value,) = table.loc[(table["metric"] == name) & (table["condition"] == condition), "value"]
    return value


def logged(run, name):
    """What the CSV logger has under one name."""
    return pd.read_csv(run / "metrics.csv")[name].dropna().tolist()


def record(run):
    return json.loads((run / "run.json").read_text(encoding="utf-8"))


def voices_folder(folder, seed=0):
    for each in read_synthetic(speakers=8, takes=4, seed=seed).utterances:
        (folder / each.speaker).mkdir(exist_ok=True)
        path = folder / each.speaker / f"{each.text}_{each.take}.wav"
        soundfile.write(path, each.read().samples[0], RATE)
    return folder


def made_up_checkpoint(kind, folder, **settings):
    """Four layers of 32, as transformers stores them."""
    import transformers

    if kind == "whisper":
        sizes = {"d_model": 32, "encoder_layers": 4, "decoder_layers": 1, "encoder_ffn_dim": 32}
        sizes |= {"encoder_attention_heads": 2, "decoder_attention_heads": 2, "decoder_ffn_dim": 8}
    else:
        sizes = {"hidden_size": 32, "num_hidden_layers": 4, "num_attention_heads": 2}
        sizes |= {"intermediate_size": 32, "conv_dim": [8] * 7, "num_conv_pos_embeddings": 16}
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        config = transformers.AutoConfig.for_model(kind, **sizes | settings)
        transformers.AutoModel.from_config(config).save_pretrained(folder)
    return folder


def manifest(path, rows, header="path,speaker,text,split"):
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def voice_rows(voices, split=lambda speaker, take: "", digits="012"):
    """Manifest rows for the `voices` folder; `split` takes the speaker's and the take's number."""
    return [
        (voices / f"s0{speaker}/{digit}_{take}.wav", f"s0{speaker}", digit, split(speaker, take))
        for speaker in range(8)
        for digit in digits
        for take in range(1, 5)
    ]


def vowel(seconds=0.3, pitch=130, rate=RATE):
    time = np.arange(round(seconds * rate)) / rate
    harmonics = sum(np.sin(2 * np.pi * pitch * n * time) / n for n in range(1, 20))
    return (0.2 * harmonics * np.hanning(len(time)) ** 0.3).astype(np.float32)


def nearly(fields, **tolerance):
    """To compare with a record whose fields are not all numbers."""
    return {
        k: pytest.approx(x, **tolerance) if isinstance(x, float) else x for k, x in fields.items()
    }


def spoken_stream(voices, digits, speaker="s01"):
    """The words, between pauses of faint noise."""
    words = [soundfile.read(voices / speaker / f"{x}_2.wav", dtype="float32")[0] for x in digits]
    stream = np.concatenate([np.pad(each, RATE // 2) for each in words])
    return stream + hiss(len(stream) / RATE, 3e-4)


def hiss(seconds, level, seed=0):
    return np.random.default_rng(seed).normal(0, level, round(seconds * RATE)).astype(np.float32)


def clip(frames, text="a", speaker="s", name="clip"):
    """A clip of given frames, all equally loud."""
    frames = np.asarray(frames, np.float32)
    return Clip(Example(name, speaker, text, ()), frames, np.zeros((len(frames), 1), np.float32))


def fitter_with(callbacks):
    return Fitter(callbacks=[functools.partial(copy.deepcopy, each) for each in callbacks])


def fitted(model, clips, callbacks=(), goal=Goal("text")):  # noqa: B008
    """Train `model` on clips, and return it with its learning curves."""
    model.bind(Context(goal, Mfcc(), 0, {}))
    return model, fitter_with(callbacks).run(model, model.learn(clips, []))


def as_format_1(run, *lacking):
    """Make a run look as if a release had stored it without these dotted keys."""
    stored, config = record(run), yaml.safe_load((run / "config.yaml").read_text())
    content = torch.load(run / "model.ckpt", weights_only=True)
    for group, _, key in (name.partition(".") for name in lacking):
        stored["settings"].pop(f"{group}.{key}", None)
        for node in (config[group], content["config"][group]) if key else (content,):
            del node[key or group]
    (run / "run.json").write_text(json.dumps(stored | {"format_version": 1}))
    (run / "config.yaml").write_text(yaml.safe_dump(config))
    torch.save(content | {"format_version": 1}, run / "model.ckpt")
    return run
