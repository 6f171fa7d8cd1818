"""`pretrained_small` on `commands`: its file in eight bits, in Python and in Chromium."""

import functools
import shutil
import statistics
import tempfile
import threading
from collections.abc import Iterator
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
from commands import TRAIN, timed
from timing import REPOSITORY, SHARED, Row

import sorilab
from sorilab.corpora import read_manifest

_TIMED_CLIPS = 30
_ANSWERS = """async (clips) => {
    const { load } = await import("../sorilab.js");
    const model = await load(await document.querySelector("input").files[0].arrayBuffer());
    const found = [];
    for (const samples of clips) {
        const started = performance.now();
        const { best } = await model.answer(Float32Array.from(samples), 16000);
        found.push([best, performance.now() - started]);
    }
    return found;
}"""


def small_file() -> Iterator[Row]:
    corpus = SHARED / "corpora/commands/words.csv"
    tested = [x for x in read_manifest(str(corpus)).utterances if x.split == "test"]
    with tempfile.TemporaryDirectory() as folder:
        settings = "data=as_is", "corpus=manifest", f"corpus.root={corpus}", "out=run"
        timed(*TRAIN, "model=pretrained_small", *settings, folder=folder)
        sorilab.export(run := Path(folder, "run"), file := Path(folder, "a.onnx"), int8=True)
        results, model = sorilab.load(run).results.set_index("metric"), sorilab.load(file)
        answers = [model.answer(clip).best for clip in tested]
        errors = 100 * np.mean([x != clip.text for x, clip in zip(answers, tested, strict=True)])
        yield Row("pretrained_small on commands: errors of its run", "%", results["value"]["wer"])
        yield Row("The same, of its file with --int8", "%", errors, "≤ 2")
        yield Row("That file's size", "MB", file.stat().st_size / 1e6, "≤ 10")
        step = len(tested) // _TIMED_CLIPS
        found = _in_chromium(file, [x.read().samples[0].tolist() for x in tested[::step]])
        if sum(x != y for (x, _), y in zip(found, answers[::step], strict=True)) > 1:
            raise SystemExit("Chromium does not answer as Python does")
        yield Row(
            "Its answer in Chromium, median", "ms", statistics.median(x for _, x in found), "≤ 200"
        )


def _in_chromium(file: Path, clips: list[list[float]]) -> list[tuple[str, float]]:
    """Each answer and its milliseconds, on the example page. It needs `npm install` in js/."""
    from playwright.sync_api import sync_playwright

    handler = functools.partial(SimpleHTTPRequestHandler, directory=REPOSITORY / "js")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server, sync_playwright() as playwright:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(f"http://127.0.0.1:{server.server_port}/example/")
        page.set_input_files("input", file)
        page.get_by_text("It knows").wait_for()
        found = page.evaluate(_ANSWERS, clips)
        server.shutdown()
    return found
