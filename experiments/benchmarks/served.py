"""`sorilab serve`, asked over loopback: beside calls in Python, and with a large corpus."""

import functools
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import httpx
import soundfile
from commands import ON_ASC, SORILAB, TRAIN, timed
from timing import Row, asc, in_turns, seconds

import sorilab
from sorilab.apps.serving.folder import Folder
from sorilab.apps.serving.manifest import Manifest
from sorilab.apps.serving.snapshots import snapshot

_CLIENTS, _CLIPS = 8, 10_000


@contextmanager
def _serving(path: Path) -> Iterator[functools.partial[httpx.Client]]:
    command = [sys.executable, *SORILAB, "serve", str(path), "--port=0"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as server:
        base, token = server.stdout.readline().strip().split("/?token=")
        try:
            yield functools.partial(
                httpx.Client, base_url=f"{base}/api", params={"token": token}, timeout=60
            )
        finally:
            server.terminate()


def answers() -> Iterator[Row]:
    clips = [each.path for each in asc().utterances[::15]]
    with tempfile.TemporaryDirectory() as folder:
        timed(*TRAIN, "model=hmm", "data=digits1", *ON_ASC, "out=run", folder=folder)
        sorilab.export(run := Path(folder, "run"), file := Path(folder, "model.onnx"))
        for name, path in (("run", run), ("file", file)):
            with _serving(path) as client_of:
                yield from _answers(name, path, client_of, clips)


def _answers(
    name: str, path: Path, client_of: functools.partial[httpx.Client], clips: list[Path]
) -> Iterator[Row]:
    printed = subprocess.check_output(
        [sys.executable, *SORILAB, "recognize", path, *clips], text=True
    )
    expected, model = [x.split("\t")[1] for x in printed.splitlines()], sorilab.load(path)

    def ask(client: httpx.Client, clip: Path) -> str:
        reply = client.post("/recognize", files={"audio": (clip.name, clip.read_bytes())})
        return reply.raise_for_status().json()["answer"]

    def one_client(_: int) -> None:
        with client_of() as client:
            if [ask(client, each) for each in clips] != expected:
                raise SystemExit("The server does not answer as the command line")

    with ThreadPoolExecutor(_CLIENTS) as pool:
        elapsed = seconds(lambda: [*pool.map(one_client, range(_CLIENTS))])
    job = f"Served hmm {name}"
    yield Row(
        f"{job}, {_CLIENTS} clients, each answer the command's",
        "answers/s",
        _CLIENTS * len(clips) / elapsed,
        "no error",
    )
    with client_of() as client:
        pairs = [
            (
                seconds(functools.partial(ask, client, x)),
                seconds(functools.partial(model.recognize, x)),
            )
            for x in clips
        ]
    served, called = map(statistics.median, zip(*pairs, strict=True))
    yield Row(
        f"{job}, one client, median beyond a call in Python", "ms", 1000 * (served - called), "≤ 10"
    )


def large_review() -> Iterator[Row]:
    """The clips are copies, and the findings made up: one for each clip."""
    sound = asc().utterances[0].read()
    with tempfile.TemporaryDirectory() as scratch:
        soundfile.write(word := Path(scratch, "word.wav"), sound.samples[0], sound.rate)
        (folder := Path(scratch, "work")).mkdir()
        names = [f"{number}.wav" for number in range(_CLIPS)]
        for name in names:
            (folder / name).hardlink_to(word)
        rows = (
            f"{name},s{number % 100},{number % 10},given\n" for number, name in enumerate(names)
        )
        (folder / "manifest.csv").write_text("".join(["path,speaker,text,labelled\n", *rows]))
        (folder / "snapshots").mkdir()
        (folder / "snapshots/audit-1.csv").write_text(snapshot(Manifest(Folder(folder))))
        (folder / "snapshots/audit-1.findings.csv").write_text(
            "".join(["path,finding,suggestion,score\n", *(f"{x},clipped,,1\n" for x in names)])
        )
        with _serving(folder) as client_of, client_of() as client:
            job, page = f"Review of {_CLIPS:,} clips", functools.partial(client.get, "/findings")
            client.get("/served")
            yield Row(f"{job}, first opening", "s", seconds(page))
            clips = iter(each["clip"] for each in page().json()["findings"])

            def decide() -> None:
                client.post(
                    f"/clips/{next(clips)}/decision", json={"action": "set aside"}
                ).raise_for_status()
                shown = page().json()["findings"][0]["clip"]
                for part in ("audio", "spectrogram"):
                    client.get(f"/clips/{shown}/{part}").raise_for_status()

            yield Row(f"{job}, a decision and the next clip", "ms", 1000 * in_turns(decide)[0])
