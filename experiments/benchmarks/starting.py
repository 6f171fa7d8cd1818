"""How long a user waits for short commands, each from a cold process."""

import functools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from commands import ON_ASC, SORILAB, TRAIN, timed
from timing import Row, asc, in_turns, with_bytecode

import sorilab


def _printed(folder: str, *arguments: object, code: int = 0) -> str:
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=folder, env=with_bytecode(folder), capture_output=True, text=True
    )
    if done.returncode != code:
        raise SystemExit(f"{arguments} ended with exit code {done.returncode}")
    return done.stdout


def _beside(
    job: str, ours: functools.partial[str], peer: str, theirs: functools.partial[str]
) -> Row:
    ours(), theirs()
    own, peers = in_turns(ours, theirs, rounds=11)
    return Row(job, "ms", 1000 * own, "≤ 2", peer, 1000 * peers)


def runs() -> Iterator[Row]:
    clip = asc().utterances[0].path
    with tempfile.TemporaryDirectory() as folder:
        for model, verb in (("hmm", "recognize"), ("gmm_ubm", "verify")):
            timed(*TRAIN, f"model={model}", "data=digits1", *ON_ASC, f"out={model}", folder=folder)
            sorilab.export(run := sorilab.load(Path(folder, model)), Path(folder, "a.onnx"))
            asked = [run.speakers()[0], clip, "--threshold=-100"] if verb == "verify" else [clip]
            ours, theirs = (
                functools.partial(_printed, folder, *SORILAB, verb, x, *asked)
                for x in (model, "a.onnx")
            )
            row = _beside(
                f"{verb} on a run of {model}, the second time", ours, "on its file", theirs
            )
            if ours() != theirs():
                raise SystemExit("A run and its file answer differently")
            yield row._replace(check="the same answer")


def short_commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for each in asc().utterances[::30]:
            (
                path := Path(folder, "clips", each.speaker, f"{each.text}_{each.take}.wav")
            ).parent.mkdir(parents=True, exist_ok=True)
            soundfile.write(path, each.read().samples[0], 16000)
        soundfile.write(Path(folder, "long.wav"), np.ones(16000 * 3600, np.int16), 16000)
        Path(folder, "m.csv").write_text("path,speaker,text\nlong.wav,a,b\n")
        run = functools.partial(functools.partial, _printed, folder)
        for job, work in {
            "sorilab --help": run(*SORILAB, "--help"),
            "check on 100 files": run(*SORILAB, "check", "clips"),
            "Refusing an hour-long file": run(
                *TRAIN, "corpus=manifest", "corpus.root=m.csv", code=2
            ),
        }.items():
            yield _beside(job, work, "import pandas", run("-c", "import pandas"))
