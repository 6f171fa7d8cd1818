"""`sorilab recognize` on an exported file, from a cold process, beside bare onnxruntime."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

import numpy as np
import soundfile
from commands import ON_ASC, SORILAB, TRAIN, timed
from timing import Row, asc, in_turns, with_bytecode

import sorilab

_BARE = """
import json, sys, onnxruntime, soundfile
session = onnxruntime.InferenceSession("model.onnx")
classes = json.loads(session.get_modelmeta().custom_metadata_map["classes"])
samples = soundfile.read(sys.argv[1], dtype="float32")[0]
print(classes[session.run(None, {"samples": samples[None]})[0].argmax()])
"""
# How long a net was trained changes neither side's time.
_RUNS = {"hmm": [], "tcresnet": ["augment=none", "model.epochs=3"]}


def cold_start() -> Iterator[Row]:
    for model, settings in _RUNS.items():
        with tempfile.TemporaryDirectory() as folder:
            timed(
                *TRAIN,
                f"model={model}",
                "data=digits1",
                *ON_ASC,
                *settings,
                "out=run",
                folder=folder,
            )
            sorilab.export(f"{folder}/run", f"{folder}/model.onnx")
            word = asc().utterances[0].read()
            padded = np.pad(word.samples[0], word.rate)
            padded += np.random.default_rng(0).normal(0, 1e-4, len(padded))
            for kind, samples in (("a cut word", word.samples[0]), ("a word in 3 s", padded)):
                soundfile.write(f"{folder}/clip.wav", samples, word.rate)
                yield _beside_bare(f"Exported {model}, cold, {kind}", folder)
            peak = timed(*SORILAB, "recognize", "model.onnx", "clip.wav", folder=folder)[1]
            yield Row(f"Exported {model}, peak memory", "MB", 1024 * peak, "≤ 150")


def long_file() -> Iterator[Row]:
    """Nearly as long as a recording may be, spliced from single words."""
    uses = {
        "hmm": ["task=recognition", "data=digits1"],
        "gmm_ubm": ["task=verification", "data=as_is"],
    }
    words = np.concatenate([each.read().samples[0] for each in asc().utterances[::4]])
    for model, settings in uses.items():
        with tempfile.TemporaryDirectory() as folder:
            soundfile.write(f"{folder}/long.wav", words[: 599 * 16_000], 16_000)
            timed(*TRAIN, f"model={model}", *settings, *ON_ASC, "out=run", folder=folder)
            sorilab.export(f"{folder}/run", f"{folder}/model.onnx")
            verb = "recognize" if model == "hmm" else "identify"
            peak = timed(*SORILAB, verb, "model.onnx", "long.wav", folder=folder)[1]
            yield Row(f"Exported {model} on 599 s, peak memory", "GB", peak, "≤ 0.5")


def _beside_bare(job: str, folder: str) -> Row:
    def said(*arguments: str) -> str:
        options = {"cwd": folder, "env": with_bytecode(folder), "text": True}
        return subprocess.check_output([sys.executable, *arguments, "clip.wav"], **options).split()[
            -1
        ]

    works = (lambda: said(*SORILAB, "recognize", "model.onnx"), lambda: said("-c", _BARE))
    answer, _ = (each() for each in works)
    if answer != sorilab.load(f"{folder}/run").recognize(f"{folder}/clip.wav"):
        raise SystemExit(f"{job}: the file does not answer as its run")
    ours, theirs = in_turns(*works, rounds=21)
    return Row(
        job, "ms", 1000 * ours, "≤ 1.5", "bare onnxruntime", 1000 * theirs, "the run's answer"
    )
