"""What runs answer to words amid pauses, and to noise. Rewrites the README's tables."""

import argparse
import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np
from run import CORPORA, RATE, listed, noises, samples_of

import sorilab
from sorilab.apps.studies.study import with_tables
from sorilab.data.pools import in_splits
from sorilab.results.layout import Grid, as_text
from sorilab.results.run_folder import find_runs
from sorilab.runtime.terminal import log_to_terminal
from sorilab.trained import TrainedRun

RECOGNISERS = ("fusion", "pretrained", "tcresnet", "hmm")
VERIFIERS = ("fusion", "pretrained", "gmm_ubm", "coil_tuned", "hmm")
_PAUSE, _QUIETEST = 2 * RATE, RATE // 10
Random = np.random.Generator


def in_silence(word: np.ndarray, random: Random) -> np.ndarray:
    return np.pad(word, _PAUSE)


def in_room_tone(word: np.ndarray, random: Random) -> np.ndarray:
    """Noise with the spectrum and the level of the clip's own quietest tenth of a second."""
    stretches = np.lib.stride_tricks.sliding_window_view(word, _QUIETEST)[:: _QUIETEST // 4]
    quiet = stretches[stretches.std(axis=1).argmin()]
    shape = np.abs(np.fft.rfft((quiet - quiet.mean()) * np.hanning(_QUIETEST), 2 * _PAUSE))
    tone = np.fft.irfft(shape * np.exp(2j * np.pi * random.random(len(shape))))
    tone = (tone * quiet.std() / (tone.std() or 1) + quiet.mean()).astype("f4")
    return np.concatenate([tone[:_PAUSE], word, tone[_PAUSE:]])


def between_clicks(word: np.ndarray, random: Random) -> np.ndarray:
    """In room tone, with a click as loud as the word a second before and after it."""
    padded, click = in_room_tone(word, random), random.normal(0, 0.5, 80) * np.linspace(1, 0, 80)
    for start in (_PAUSE // 2, len(padded) - _PAUSE // 2):
        padded[start : start + len(click)] += np.abs(word).max() * click
    return padded


SURROUNDINGS: dict[str, Callable[[np.ndarray, Random], np.ndarray]] = {
    "as cut": lambda word, random: word,
    "silence": in_silence,
    "room tone": in_room_tone,
    "and clicks": between_clicks,
}


def trained(model: str, task: str, out: Path, leaderboard: Path | None) -> TrainedRun:
    corpus = CORPORA.resolve() / "commands" / ("words" if task == "recognition" else "speakers")
    wanted = {"model": model, "task": task, "corpus.root": f"{corpus}.csv"}
    for run in find_runs([leaderboard]) if leaderboard else ():
        settings = run.record["settings"]
        usual = settings.get("model.use_pretrained") != "false"
        if usual and run.finished and wanted.items() <= settings.items():
            return sorilab.load(run.path)
    return sorilab.train("data=as_is corpus=manifest", out=out / f"{model}_{task}", **wanted)


def surroundings_row(run: TrainedRun) -> list[str]:
    tested, cells = in_splits(listed("commands/words.csv"), "test")[::2], []
    words = samples_of(tested, len(tested))
    for surround in SURROUNDINGS.values():
        random = np.random.default_rng(0)
        answers = [run.answer(surround(word, random), RATE) for word in words]
        right = np.array([x.best == said.text for x, said in zip(answers, tested, strict=True)])
        kept = right & np.array([*map(bool, answers)])
        cells.append(f"{100 * right.mean():.1f} / {100 * kept.mean():.1f}")
    return cells


def verified(run: TrainedRun, sounds: list[np.ndarray]) -> float:
    return np.mean([any(each.values()) for each in run.verify_all(sounds, RATE)])


def named(run: TrainedRun, sounds: list[np.ndarray]) -> float:
    return np.mean([bool(run.answer(each, RATE)) for each in sounds])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/voice_activity"))
    parser.add_argument("--leaderboard", type=Path, help="its folder, whose runs save training")
    options, sounds = parser.parse_args(), noises()
    log_to_terminal(logging.ERROR)
    padded, noisy = [], []
    for task, models, measure, outcome in (
        ("recognition", RECOGNISERS, named, "a word under --reject"),
        ("verification", VERIFIERS, verified, "verified as anybody"),
    ):
        for model in models:
            run = trained(model, task, options.out, options.leaderboard)
            noisy.append(
                [model, outcome, *(f"{100 * measure(run, x):.1f}" for x in sounds.values())]
            )
            if task == "recognition":
                padded.append([model, *surroundings_row(run)])
    notes = ["Right answers / right answers that --reject keeps, in percent."]
    tables = {
        "surroundings": Grid(["model", *SURROUNDINGS], padded, 1, notes),
        "noise": Grid(["model", "error", *sounds], noisy, 2, ["In percent of the sounds."]),
    }
    print("\n".join(map(as_text, tables.values())))
    page = Path(__file__).with_name("README.md")
    page.write_text(with_tables(page.read_text("utf-8"), tables), "utf-8")


if __name__ == "__main__":
    main()
