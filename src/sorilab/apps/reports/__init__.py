"""HTML pages that need no other file and no network. Each opens with its answer."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from sorilab.apps.reports import markup, sections
from sorilab.apps.reports.markup import html
from sorilab.corpora import Corpus
from sorilab.results.cells import Cell
from sorilab.results.comparison import Comparison
from sorilab.results.findings import Audit
from sorilab.results.layout import lay_out
from sorilab.runtime.errors import UserError

_GENERATOR = b'<meta name="generator" content="sorilab">'
_NOT_EMBEDDED = (
    "The players point at your own files. --audio embeds the recordings, which are personal data."
)


def comparison_page(
    comparison: Comparison,
    rows: Sequence[str] = (),
    columns: Sequence[str] = (),
    embeds: bool = False,
) -> str:
    parts = []
    for title, own in sections.by_job(comparison, columns).items():
        best, sentences = sections.verdict(systems := sections.systems_of(own))
        name = next(name for name, cell in systems.items() if cell is best)
        parts += [html.heading(title), html.answer(sentences)]
        parts += sections.compared(own, systems, rows, columns)
        parts += [
            html.heading(f"Where {name} errs", 3),
            *sections.errors_of(best.runs[0], embeds),
        ]
    return _page("sorilab comparison", [*parts, *map(html.note, comparison.notes)], embeds)


def audit_page(name: str, found: Audit, corpus: Corpus, embeds: bool) -> str:
    recordings = {utterance.name: utterance for utterance in corpus.utterances}
    opening = html.answer([found.headline(), *(f"{each}." for each in found.sentences())])
    return _page(
        f"Audit of {name}", [opening, *sections.findings(found, recordings, embeds)], embeds
    )


def choice_page(
    sentences: Sequence[str],
    command: str,
    folds: Comparison,
    systems: Mapping[str, Cell],
    final: Comparison,
    found: Audit | None,
    corpus: Corpus,
    embeds: bool,
    megabytes: Mapping[str, float],
) -> str:
    """`auto`'s: the `systems` compared on `folds`, and the winner's `final` test."""
    run = final.cells[0].runs[0]
    parts = [html.answer(sentences, command), html.heading("The choice, on folds")]
    parts += sections.compared(folds, systems, (), (), megabytes)
    parts += [html.heading("The winner, on the test"), html.table(lay_out(final))]
    parts += [*sections.errors_of(run, embeds), html.heading("The recordings")]
    if found is None:
        parts.append(html.note("There was no time to audit them; `sorilab audit` does."))
    else:
        parts += [html.bullets([found.headline(), *found.sentences()])]
        parts += sections.findings(found, {each.name: each for each in corpus.utterances}, embeds)
    return _page(f"{run.record['kind'].capitalize()} on {run.corpus_name}", parts, embeds)


def refuse_replacing_page(path: Path) -> None:
    if path.exists() and not (path.is_file() and _GENERATOR in path.read_bytes()[:500]):
        raise UserError(f"{path} is already there, and is not sorilab's; name another file.")


def _page(title: str, parts: Sequence[str], embeds: bool) -> str:
    has_links = not embeds and any("<audio" in part for part in parts)
    return markup.page(title, [*parts, html.note(_NOT_EMBEDDED * has_links)])
