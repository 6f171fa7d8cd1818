"""How often an exported file answers and decides as its run does, on real speech.

    python experiments/exported/run.py [NAME ...]

It trains each run that is not under --out yet. With no NAME it rewrites the table in README.md.
JavaScript needs `npm install` in js/.
"""

import argparse
import json
import logging
import os
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import sorilab
from sorilab.apps.studies.study import with_tables
from sorilab.results.csv_files import read_csv
from sorilab.results.layout import Grid, as_text
from sorilab.runs.config import RunConfig
from sorilab.runs.running import read_corpus
from sorilab.runtime.audio.reading import read_sound
from sorilab.runtime.audio.resampling import resample
from sorilab.runtime.files import write_text
from sorilab.runtime.ordering import thinned
from sorilab.runtime.terminal import log_to_terminal
from sorilab.stored.checkpoint import Checkpoint

SHARED = Path(os.environ.get("SORILAB_SHARED", "../shared")).resolve()
CORPORA, HERE = SHARED / "corpora", Path(__file__).resolve().parent
_LISTED = f"data=as_is corpus=manifest corpus.root={CORPORA}"
DATA = {
    "commands": f"{_LISTED}/commands/words.csv",
    "fsdd": f"data=as_is corpus=fsdd corpus.root={CORPORA}/fsdd",
    "an4": f"data=as_is corpus=an4 corpus.root={CORPORA}/an4",
    "calls": f"task=verification {_LISTED}/calls/speakers.csv",
    "wake": f"task=spotting data=streams corpus=manifest corpus.root={CORPORA}/wake/phrases.csv "
    f"data.speech={CORPORA}/libri/speech.csv data.noise={CORPORA}/noises",
}
MODELS = {
    "commands": ["hmm", "vq_hmm", "hcnn", "tcresnet", "pretrained", "fusion"],
    "fsdd": [
        "hmm",
        "mlp_hmm",
        "hmm frontend=plp",
        "hmm frontend=lsf",
        "hmm frontend=lpcc",
        "hmm frontend=htk",
        "linear task=recognition frontend=wav2vec2",
    ],
    "an4": ["hmm", "pretrained task=recognition task.allow_unknown=true", "fusion"],
    "calls": ["gmm_ubm", "coil_tuned", "hmm", "rwcnn_tuned", "pretrained", "fusion"],
    "wake": ["tcresnet_spotter", "hmm", "pretrained"],
}
IN_JAVASCRIPT = {"commands hmm", "commands tcresnet", "fsdd hmm", "an4 hmm", "an4 pretrained"}
IN_JAVASCRIPT |= {"wake tcresnet_spotter"}
HTK_CONFIG = "TARGETKIND = MFCC_E_D_A_Z\nTARGETRATE = 100000\nWINDOWSIZE = 250000\n"
_TEST_CLIPS, _NOISES, _PADDED, _SPOTTED = 300, 50, 50, 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="such as fsdd-hmm-plp")
    parser.add_argument("--out", type=Path, default=Path("outputs/exported"))
    options, rows = parser.parse_args(), []
    log_to_terminal(logging.ERROR)
    write_text(htk := options.out / "hcopy.conf", HTK_CONFIG)
    for corpus, model in ((x, y) for x, own in MODELS.items() for y in own):
        words = [x.removeprefix("frontend=") for x in model.split() if not x.startswith("task")]
        run = options.out / (name := "-".join([corpus, *words]))
        if options.names and name not in options.names:
            continue
        if not (run / "model.ckpt").exists():
            config = [f"frontend.config={htk}"] * ("htk" in words)
            sorilab.train(f"model={model}", DATA[corpus], *config, out=run)
        rows.append([corpus, " on ".join(words), *compared(run, name.replace("-", " "))])
        print(*rows[-1], sep="\t", flush=True)
    header = ["corpus", "model", "MB", "clips", "decisions", "Python (%)", "JavaScript (%)"]
    print(as_text(grid := Grid(header, rows, 2, [])))
    if not options.names:
        page = HERE / "README.md"
        write_text(page, with_tables(page.read_text(encoding="utf-8"), {"agreement": grid}))


def compared(run: Path, name: str) -> list[str]:
    sorilab.export(run, file := run.with_name(f"{run.name}.onnx"))
    clips, rate = clips_for(run, _SPOTTED if name.startswith("wake") else _TEST_CLIPS)
    decide = _verdicts if name.startswith("calls") else _words
    own, found = (
        [_tried(decide, model, x, rate) for x in clips] for model in map(sorilab.load, (run, file))
    )
    scripted = _share(own, in_javascript(file, clips, rate)) if name in IN_JAVASCRIPT else ""
    counts = len(clips), sum(map(len, own))
    return [f"{file.stat().st_size / 1e6:.1f}", *map(str, counts), _share(own, found), scripted]


def clips_for(run: Path, most: int) -> tuple[list[np.ndarray], int]:
    """Test clips; some of those again, padded with faint noise; and noises."""
    table = read_csv(run / "split.csv")
    tested = set(table["utterance"][table["split"] == "test"])
    utterances = read_corpus(RunConfig.of(Checkpoint.load(run).config)).utterances
    sounds = [x.read() for x in thinned([x for x in utterances if x.name in tested], most)]
    rate, random = sounds[0].rate, np.random.default_rng(0)
    words = [resample(each.samples[0], each.rate, rate) for each in sounds]
    padded = [np.pad(x, random.integers(rate, 3 * rate, 2)) for x in thinned(words, _PADDED)]
    padded = [x + random.normal(0, x.max() / 300, len(x)).astype("f") for x in padded]
    noises = map(read_sound, thinned(sorted((CORPORA / "noises/test").rglob("*.opus")), _NOISES))
    return [*words, *padded, *(resample(x.samples[0], x.rate, rate) for x in noises)], rate


def in_javascript(file: Path, clips: Sequence[np.ndarray], rate: int) -> list[list[Any]]:
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{number}" for number in range(len(clips))]
        for path, samples in zip(paths, clips, strict=True):
            samples.astype("<f4").tofile(path)
        command = ["node", HERE.parents[1] / "js/answers.js", file, "answer", str(rate), *paths]
        lines = subprocess.check_output(command, text=True).splitlines()
    return [_decision(json.loads(line)) for line in lines]


def _words(model: Any, samples: np.ndarray, rate: int) -> list[Any]:
    return _decision(asdict(model.answer(samples, rate)))


def _verdicts(model: Any, samples: np.ndarray, rate: int) -> list[Any]:
    verdicts = model.verify_all([samples], rate)[0]
    return [max(verdicts, key=lambda x: verdicts[x].score), *map(bool, verdicts.values())]


def _decision(answer: dict[str, Any]) -> list[Any]:
    return ["refused"] if "error" in answer else [(answer["best"], answer["accepted"])]


def _tried(decide: Callable[..., list[Any]], *arguments: Any) -> list[Any]:
    try:
        return decide(*arguments)
    except sorilab.UserError:
        return ["refused"]


def _share(own: Sequence[list[Any]], found: Sequence[list[Any]]) -> str:
    """Of the clips on which every decision is the same."""
    return f"{100 * np.mean([x == y for x, y in zip(own, found, strict=True)]):.1f}"


if __name__ == "__main__":
    main()
