"""An exported model from a cold process to its first answer, beside the command on its run."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

from commands import ON_ASC, SORILAB, TRAIN, timed
from timing import Row, asc, in_turns

import sorilab

_ANSWER = """
import json, sys, onnxruntime, soundfile
session = onnxruntime.InferenceSession("model.onnx")
classes = json.loads(session.get_modelmeta().custom_metadata_map["classes"])
samples = soundfile.read(sys.argv[1], dtype="float32")[0]
print(classes[session.run(None, {"samples": samples[None]})[0].argmax()])
"""
# How long a net was trained changes neither side's time.
_RUNS = {"gmm_ubm": ["data.train_takes=4"], "tcresnet": ["augment=none", "model.epochs=3"]}


def cold_start() -> Iterator[Row]:
    for model, settings in _RUNS.items():
        with tempfile.TemporaryDirectory() as folder:
            yield from _cold_start(model, settings, folder)


def _cold_start(model: str, settings: list[str], folder: str) -> Iterator[Row]:
    timed(*TRAIN, f"model={model}", "data=digits1", *ON_ASC, *settings, "out=run", folder=folder)
    sorilab.export(f"{folder}/run", f"{folder}/model.onnx")
    run, clip = sorilab.load(f"{folder}/run"), asc().utterances[0].path
    answer = run.identify(clip) if model == "gmm_ubm" else run.recognize(clip)
    said = subprocess.check_output([sys.executable, "-c", _ANSWER, clip], cwd=folder, text=True)
    if said.strip() != answer:
        raise SystemExit(f"The exported {model} says {said}, and its run {answer}")
    command = ["recognize", "run", clip]
    if model == "gmm_ubm":
        command = ["verify", "run", answer, clip, "--threshold=-100"]
    works = (
        lambda: timed("-c", _ANSWER, clip, folder=folder),
        lambda: timed(*SORILAB, *command, folder=folder),
    )
    ours, theirs = in_turns(*works, rounds=3)
    job, peer = f"Exported {model}, cold", f"sorilab {command[0]}"
    yield Row(job, "starts/min", 60 / ours, "≥ 10", peer, 60 / theirs, "the same answer")
    yield Row(f"Exported {model}, peak memory", "MB", 1024 * works[0]()[1], "≤ 150")
