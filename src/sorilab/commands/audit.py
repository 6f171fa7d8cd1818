"""`sorilab audit`."""

from argparse import Namespace
from pathlib import Path

from sorilab.atomic import write_text
from sorilab.commands.corpus_options import read_usable, text_settings
from sorilab.corpora.writing import refuse_replacing, write_manifest
from sorilab.errors import UserError
from sorilab.reports import audit_page, refuse_replacing_page
from sorilab.results.csv_files import write_csv
from sorilab.results.findings import COLUMNS
from sorilab.terminal import printable


def audit(options: Namespace) -> int:
    out, fixed, page = (
        x and Path(x).expanduser() for x in (options.out, options.fixed, options.report)
    )
    source = Path(options.corpus).expanduser().resolve()
    named = [each.resolve() for each in (out, fixed, page) if each]
    if len({source, *named}) <= len(named):
        raise UserError(
            "--out, --fixed and --report each need a file of their own, not the corpus."
        )
    if out:
        refuse_replacing(out, COLUMNS)
    if fixed:
        refuse_replacing(fixed)
    if page:
        refuse_replacing_page(page)
    _, corpus = read_usable(options)
    from sorilab.audit import audit, with_suggestions

    found = audit(corpus, text=text_settings(options))
    lines = [found.headline(), *(f"  - {each}" for each in found.sentences()), *found.notes]
    if out:
        write_csv(out, found.table())
        lines.append(f"Findings: {out}")
    if fixed:
        utterances = with_suggestions(corpus, found)
        write_manifest(fixed, utterances, corpus.speakers_may_be_words)
        changed = sum(each.model_labelled for each in utterances)
        lines.append(f"Manifest, with {changed} model-labelled rows: {fixed}")
    if page:
        write_text(page, audit_page(source.name, found, corpus, options.audio))
        lines.append(f"Report: {page}")
    print("\n".join(map(printable, lines)))
    return 0
