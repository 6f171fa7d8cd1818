"""The pages, in headless Chromium. A script added to a page reports what the browser made of it."""

import html
import io
import json
import re
import subprocess
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest
from browser import FLAGS, chromium
from making import manifest, train, voice_rows
from matplotlib.figure import Figure

from sorilab.apps.reports.sections import errors_of
from sorilab.results import figures
from sorilab.results.figures import draw_det, draw_speaker_errors

PROBE = """<script>
addEventListener("load", async () => {
  const rows = document.querySelector("tbody").rows;
  const column = () => [...rows].map((row) => parseFloat(row.cells[1].textContent));
  const heading = document.querySelectorAll("th")[1];
  heading.click(); const rising = column(); heading.click();
  const player = document.querySelector("audio");
  const all = (selector) => [...document.querySelectorAll(selector)];
  document.body.dataset.found = JSON.stringify({
    rising, falling: column(), answer: document.querySelector(".answer").textContent,
    first: document.querySelector("h2 + *").className,
    title: document.querySelector("h2").textContent,
    widths: all("img").map((image) => image.naturalWidth),
    sources: all("[src], [href]").map((each) => (each.src || each.href).slice(0, 10)),
    playable: player.canPlayType("audio/wav"),
    players: all("audio").length, bold: all("b").length,
    overflow: document.documentElement.scrollWidth - innerWidth,
  });
});
</script>"""


@pytest.fixture(scope="module")
def sweep(voices, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    rows = [
        (a, b, "<b>" if c == "0" else c, d) for a, b, c, d in voice_rows(voices, digits="01234")
    ]
    common = (
        f"data=as_is corpus=manifest corpus.root={manifest(folder / 'mine.csv', rows)} frontend=lpc"
    )
    for order in (1, 2):
        train(folder / f"runs/{order}", f"model=hmm model.states=1 frontend.order={order} {common}")
    return folder / "runs"


def in_browser(page, folder):
    (folder / "page.html").write_text(page.replace("</body>", PROBE + "</body>"), encoding="utf-8")
    flags = [*FLAGS, "--headless", "--window-size=900,700", "--dump-dom"]
    command = [
        chromium(),
        *flags,
        f"--user-data-dir={folder}/profile",
        (folder / "page.html").as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(html.unescape(re.search('data-found="(.*?)"', shown)[1]))


@pytest.mark.parametrize("embeds", [False, True])
def test_a_comparison_opens_with_its_answer_and_works_in_a_browser(
    sweep, sorilab, tmp_path, embeds
):
    page = sorilab("compare", sweep, "--format", "html", *["--audio"] * embeds).out
    found = in_browser(page, tmp_path)
    assert found["first"] == "answer" and "is best" in found["answer"] and "/mine" in found["title"]
    assert found["rising"] == sorted(found["rising"]) == found["falling"][::-1]
    assert len(found["widths"]) == 3 + found["players"] > 3 and min(found["widths"]) > 0
    assert found["playable"] and not found["bold"] and found["overflow"] <= 0
    kinds = {each[:5] if each.startswith("file") else each for each in found["sources"]}
    assert kinds == {"data:image", "data:audio" if embeds else "file:"}


def test_corpora_go_by_their_names(sweep, voices, tmp_path, sorilab):
    table = manifest(tmp_path / "other.csv", voice_rows(voices))
    run = train(tmp_path / "run", f"model=vq_hmm data=as_is corpus=manifest corpus.root={table}")
    shown = sorilab("compare", sweep, run).out
    assert "/mine" in shown and "/other" in shown and "manifest#" not in shown


def test_legends_lie_outside_their_plots(verifier, monkeypatch):
    overlaps = []

    def measure(figure, *_, **__):
        figure.draw_without_rendering()
        (legend,) = figure.legends
        overlaps.append(legend.get_window_extent().overlaps(figure.axes[0].get_window_extent()))

    monkeypatch.setattr(Figure, "savefig", measure)
    scores = pd.read_csv(verifier / "scores.csv")
    draw_det(io.BytesIO(), {f"a system with a long name {n}": scores for n in range(14)}, "")
    errors = pd.DataFrame({"speaker": ["a", "b"], "errors": 1, "trials": 1})
    draw_speaker_errors(io.BytesIO(), {"near": errors, "far": errors}, "")
    assert overlaps == [False, False]


def test_a_chart_with_nothing_to_show_says_so():
    speakers = pd.DataFrame({"speaker": ["a"], "errors": [0], "trials": [3]})
    trials = pd.DataFrame({"score": [0, 1, 2, 3], "target": [0, 0, 1, 1]})
    for draw, empty, full in (
        (figures.draw_speaker_errors, speakers, speakers.assign(errors=1)),
        (figures.draw_det, trials, trials.assign(target=[0, 1, 0, 1])),
    ):
        for table in (empty, full):
            draw(drawn := io.BytesIO(), {"test": table}, "")
            assert (b" to show" in drawn.getvalue()) == (table is empty)


def test_a_verifiers_chart_shows_false_accepts_where_nothing_is_missed(monkeypatch):
    # One impostor outscores the only two true claims.
    scores = pd.DataFrame({"score": [5, 6, 9, 0, 1, 2, 3], "target": [1, 1, 0, 0, 0, 0, 0]})
    scores = scores.assign(speaker=[*"abababa"], claimed=[*"abbabab"], utterance="u")
    record = {"kind": "verification", "trials": {"test": ""}, "audio": {"test": ["spliced"]}}
    run, drawn = Mock(record=record, corpus_name="c", path=Path("none")), []
    run.scores.return_value = scores
    monkeypatch.setattr(
        figures, "draw_speaker_errors", lambda _, tables, note: drawn.append(tables)
    )
    list(errors_of(run, False))
    errors = {name: table["errors"].tolist() for name, table in drawn[0].items()}
    assert errors == {"misses, test": [0, 0], "false accepts, test": [1, 0]}
