"""Every model's error and time on each corpus, in one table."""

from collections import defaultdict
from statistics import fmean

from sorilab.apps.studies.study import Study
from sorilab.results.layout import Grid
from sorilab.results.metrics import as_error
from sorilab.results.run_folder import RunFolder
from sorilab.results.uncertainty import SIGNIFICANCE_LEVEL, measure, trials_of

_HEADINGS = {"recognition": "WER", "verification": "EER", "classification": "100 − UAR"}
_DOUBTFUL_IN_KDIGITS = ("k06", "k07", "k11")
_VARIANTS = {
    ("model.fmllr", "true"): ", adapted",
    ("model.other_words", "false"): ", clips alone",
    ("model.use_pretrained", "false"): ", nothing pretrained",
}


def report(study: Study) -> None:
    protocols = defaultdict(list)
    for run in study.runs:
        settings = run.record["settings"]
        protocols[settings["task"], run.corpus_name, settings["data"]].append(run)
    columns = {key: _column(study, runs) for key, runs in sorted(protocols.items())}
    systems = sorted({name for column in columns.values() for name in column})
    header = [f"{corpus}, {_HEADINGS.get(task, 'errors')}" for task, corpus, _ in columns]
    rows = [[name, *(column.get(name, "") for column in columns.values())] for name in systems]
    notes = [
        "Errors in percent, and then the run's seconds.",
        "An asterisk marks each column's lowest error, and those that a paired test over speakers "
        f"cannot tell from it (p ≥ {SIGNIFICANCE_LEVEL}, after Holm's correction).",
        *sorted({x for run in study.runs for x in _audio_notes(run)}),
    ]
    study.tables["leaderboard"] = Grid(["model", *header], rows, 1, notes)
    for (task, corpus, _), runs in protocols.items():
        if (task, corpus) == ("recognition", "kdigits/audited"):
            study.tables["korean"] = _korean(runs)


def _korean(runs: list[RunFolder]) -> Grid:
    """The audit's labels come from models like these, so its doubtful speakers flatter them."""
    rows = []
    for run in sorted(runs, key=_system):
        scores = run.scores("test")
        parts = scores, scores[~scores["speaker"].isin(_DOUBTFUL_IN_KDIGITS)]
        found = (measure(trials_of("recognition", x)).set_index("metric").loc["wer"] for x in parts)
        cells = (f"{x['value']:.2f} [{x['ci_low']:.2f}, {x['ci_high']:.2f}]" for x in found)
        rows.append([_system(run), *cells])
    header = ["model", "all 11 speakers", f"not testing {', '.join(_DOUBTFUL_IN_KDIGITS)}"]
    return Grid(header, rows, 1, ["Word errors in percent, with 95 % intervals. Model-labelled."])


def _column(study: Study, runs: list[RunFolder]) -> dict[str, str]:
    """Each system's cell, under the protocol's first condition."""
    first = runs[0].record
    conditions = list(first["trials"])[:1]
    metric = trials_of(first["kind"], runs[0].scores(*conditions)).primary
    seconds = defaultdict(list)
    for run in runs:
        run.record["settings"]["system"] = name = _system(run)
        seconds[name].append(run.record["seconds"])
    own = Study(runs, study.folder)
    asked = ["system"], [metric]
    table = own.compare(*asked, conditions=conditions).table
    errors = table["value"].map(lambda value: as_error(metric, value))
    best = table["system"][errors.idxmin()]
    tests = own.compare(*asked, {"system": best}, conditions).table["p"]
    return {
        name: f"{error:.2f}{'' if p < SIGNIFICANCE_LEVEL else '*'} ({fmean(seconds[name]):.0f})"
        for name, error, p in zip(table["system"], errors, tests, strict=True)
    }


def _system(run: RunFolder) -> str:
    settings = run.record["settings"]
    variants = (text for (key, value), text in _VARIANTS.items() if settings.get(key) == value)
    on_whisper = settings["frontend"] == "whisper" and "whisper" not in settings["model"]
    return settings["model"] + "".join(variants) + ", on Whisper" * on_whisper


def _audio_notes(run: RunFolder) -> list[str]:
    notes = next(iter(run.record["audio"].values()))
    where = f"{run.corpus_name} for {run.record['kind']}"
    return [f"Audio of {where}: {', '.join(notes)}."] if notes else []
