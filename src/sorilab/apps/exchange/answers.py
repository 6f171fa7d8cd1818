"""Making a run of another toolkit's answers to a run's trials."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from sorilab.apps.exchange.trials import ASKED, listed_trials
from sorilab.corpora.corpus import is_digit_corpus, is_named_none
from sorilab.corpora.spelling import word_key, words_of
from sorilab.corpora.tables.sheets import read_columns
from sorilab.results.labels import SCORE_PREFIX
from sorilab.results.run_folder import RunFolder
from sorilab.results.spreadsheets import unguarded
from sorilab.runs.config import RunConfig
from sorilab.runs.reporting import Outcome, write_results
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.decoding.grammar import spaced_words
from sorilab.runtime.errors import UserError, refuse_if_any
from sorilab.runtime.files import file_digest, require_new_folder, write_text
from sorilab.runtime.ordering import distinct
from sorilab.runtime.rejection import NONE

_ANSWERS = ("hypothesis", "prediction", "predicted", "answer")
_OF_THE_CLIP = ("same_session", "same_device", "take", "path", "start", "end", "snr")
_OF_THE_MODEL = ("model", "frontend", "augment", "callbacks", "compensation", "trainer", "code")
_OF_THE_TEST = (
    *("started", "versions", "seed", "corpus_fingerprint", "session_fingerprint", "corpus_path"),
    *("skipped", "folds"),
)


def import_answers(run: RunFolder, file: Path, name: str, out: Path) -> RunFolder:
    """Nothing is written unless every trial has exactly one answer."""
    if not name.strip():
        raise UserError("--name is what tables will call the system, and cannot be empty.")
    require_new_folder(out)
    trials, kind = listed_trials(run), run.record["kind"]
    given = _in_order_of(trials, read_columns(file).map(unguarded), file)
    scores = trials[[x for x in trials if x in (*ASKED, *_OF_THE_CLIP)]]
    if kind == "verification":
        scores = scores.assign(score=_numbers(given, "score", file))
    elif kind == "recognition":
        scores = scores.assign(hypothesis=_transcripts(_answers(given, file), trials["reference"]))
    else:
        scores = scores.join(_classes(given, trials, file))

    config = run.config()
    own = {"model": name, "frontend": "own", "augment": "none", "compensation": "none"}
    config = config | {"choices": config["choices"] | own, "out": str(out)}
    config["model"] = {"_target_": "imported"}
    out.mkdir(parents=True, exist_ok=True)
    write_text(out / "config.yaml", yaml.safe_dump(config, sort_keys=False, allow_unicode=True))
    (folder := RunFolder(out)).update(**_record(run, own, file))
    outcome = Outcome(
        scores,
        {},
        {},
        run.record["audio"],
        run.record["trials"],
        run.attributes(),
        "phrases" in run.record,
    )
    write_results(folder, RunConfig.of(config), kind, outcome)
    if (split := run.path / "split.csv").exists():
        write_text(out / "split.csv", split.read_text(encoding="utf-8"))
    folder.update(status="finished")
    return folder


def _record(run: RunFolder, own: dict[str, str], file: Path) -> dict[str, object]:
    def is_of_the_test(key: str) -> bool:
        return re.split("[.=]", key.lstrip("+~"))[0] not in (*_OF_THE_MODEL, "run", "trained_on")

    settings = {key: x for key, x in run.record["settings"].items() if is_of_the_test(key)}
    overrides = [*filter(is_of_the_test, run.record["overrides"]), f"model={own['model']}"]
    answers = fingerprint(file_digest(file))
    return {key: run.record[key] for key in _OF_THE_TEST if key in run.record} | {
        "status": "unfinished",
        "imported": True,
        "identity": answers,
        "overrides": overrides,
        "settings": settings | own | {"model.answers": answers[:8]},
        "provenance": run.record.get("provenance", {}) | {"code": "", "files": "", "model": ""},
    }


def _in_order_of(trials: pd.DataFrame, given: pd.DataFrame, file: Path) -> pd.DataFrame:
    """A row for each trial, found by the file that `sorilab trials` wrote, or by its names."""
    trials = trials.astype(str)
    if "path" in given:
        ends = given["path"].map(lambda x: "/".join(re.split(r"[/\\]", x)[-2:]))
        given = given.assign(file=ends)
    if "file" in given and given["file"].isin(trials["file"]).any():
        keys = ["file"]
    elif named := [x for x in ("utterance", "path") if x in given and x in trials]:
        keys = [named[0], *["condition"] * (trials["condition"].nunique() > 1)]
    else:
        raise UserError(f"{file} needs a column `path`, as in the trials.csv of `sorilab trials`.")
    keys += [x for x in ("enrolment", "claimed") if x in trials][:1]
    refuse_if_any([x for x in keys if x not in given], f"{file} lacks columns of trials.csv")
    asked, answered = (table[keys].apply(" ".join, axis=1) for table in (trials, given))
    problems = [
        *(f"{x} has no answer" for x in asked[~asked.isin(answered)]),
        *(f"{x} is no trial of this run" for x in answered[~answered.isin(asked)]),
        *(f"{x} is answered twice" for x in answered[answered.duplicated()]),
    ]
    if not problems and asked.duplicated().any():
        problems.append("several trials share a path; use the paths of `sorilab trials`")
    refuse_if_any(problems, f"{file} does not match the run's trials")
    return given.set_axis(answered).loc[asked].set_axis(trials.index)


def _answers(given: pd.DataFrame, file: Path) -> pd.Series:
    if not (columns := [name for name in _ANSWERS if name in given]):
        raise UserError(f"{file} needs its answers in a column `hypothesis`.")
    return given[columns[0]]


def _numbers(given: pd.DataFrame, column: str, file: Path) -> pd.Series:
    if column not in given:
        raise UserError(f"{file} needs a column `{column}`, in which higher means likelier.")
    numbers = pd.to_numeric(given[column].str.replace(",", "."), errors="coerce").astype(float)
    bad = distinct(f"'{cell}'" for cell in given[column][~np.isfinite(numbers)])
    refuse_if_any(bad, f"In {file}, these cells of `{column}` are not finite numbers")
    return numbers


def _transcripts(answers: pd.Series, references: Sequence[str]) -> list[str]:
    """In the corpus's spellings, so that no system loses by its case or punctuation."""
    spellings = {word_key(word): word for text in references for word in text.split()}
    has_none = NONE in spellings.values()
    has_strings = any(" " in x for x in references) and is_digit_corpus({*references} - {NONE})

    def respelt(answer: str) -> str:
        if has_none and (answer in ("", NONE) or is_named_none(answer)):
            return NONE
        text = " ".join(spellings.get(word_key(word), word) for word in words_of(answer))
        return spaced_words(text, has_strings and is_digit_corpus([text]))

    return [*map(respelt, answers)]


def _classes(given: pd.DataFrame, trials: pd.DataFrame, file: Path) -> pd.DataFrame:
    """`hypothesis`, and any scores. Without an answer, the best score is taken."""
    scored = [x.removeprefix(SCORE_PREFIX) for x in trials if x.startswith(SCORE_PREFIX)]
    names = distinct([*scored, *trials["reference"], *trials["hypothesis"]])
    columns = {name: (SCORE_PREFIX + name).lower() for name in scored or names}
    table = pd.DataFrame(index=given.index)
    if any(column in given for column in columns.values()):
        table = pd.DataFrame({x: _numbers(given, column, file) for x, column in columns.items()})
        if not any(name in given for name in _ANSWERS):
            given = given.assign(hypothesis=table.idxmax(axis=1))
    spellings = {"": ""} | {x.casefold(): x for x in names} | {x: x for x in names}
    answers = _answers(given, file)
    known = answers.map(lambda x: spellings.get(x, spellings.get(x.casefold())))
    cure = f"Its classes are {', '.join(names)}."
    refuse_if_any(distinct(answers[known.isna()]), f"{file} has answers that the run lacks", cure)
    best = {"score": table.max(axis=1)} if len(table.columns) else {}
    return pd.DataFrame({"hypothesis": known} | best).join(table.add_prefix(SCORE_PREFIX))
