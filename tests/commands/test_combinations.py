"""Walks the grid of models, and holds docs/combinations.md to what happens."""

import itertools
import re

import pytest
from making import QUICK_DATA, QUICK_NET, REPOSITORY, TINY, record

from sorilab.configuration.shipped import choices_of

# Spotting has a data module of its own, and classification a corpus; see tests/tasks.
MODELS = [x for x in choices_of("model") if x != "tcresnet_spotter"]
TASKS = [x for x in choices_of("task") if x not in ("spotting", "classification")]
FAMILIES = ["coil", "gmm_ubm", "hmm", "vq_hmm", "hcnn", "rwcnn", "tcresnet"]
FRONTENDS = [x for x in choices_of("frontend") if "raw" not in x]
CHOICES = FAMILIES, FRONTENDS, list(QUICK_DATA), TASKS
PAIRWISE = [
    (family, frontend, CHOICES[2][(row + column) % 5], CHOICES[3][(row + 2 * column) % 3])
    for row, family in enumerate(FAMILIES)
    for column, frontend in enumerate(FRONTENDS)
]


def documented():
    """Each model's row of the table in the docs, by column."""
    lines = (REPOSITORY / "docs/combinations.md").read_text(encoding="utf-8").splitlines()
    header, _, *rows = (
        [cell.strip(" `") for cell in x.strip("|").split("|")] for x in lines if x.count("|") > 4
    )
    return {row[0]: dict(zip(header, row, strict=True)) for row in rows}


@pytest.fixture
def attempt(sorilab, tmp_path):
    def run(model, data, *more):
        quick = [*QUICK_DATA[data].split(), *(QUICK_NET.split() if "rwcnn" in model else [])]
        quick += ["augment.copies=1"] * ("tcresnet" in model)
        out = tmp_path / str(len(list(tmp_path.iterdir())))
        outcome = sorilab(
            "train",
            *TINY,
            f"model={model}",
            f"data={data}",
            "trainer.max_epochs=2",
            *quick,
            *more,
            f"out={out}",
        )
        return outcome, record(out)

    return run


@pytest.fixture(scope="module")
def settings_of(tmp_path_factory, checkpoints):
    path = tmp_path_factory.mktemp("htk") / "a.conf"
    path.write_text("TARGETKIND=MFCC_E_D\nTARGETRATE=1e5")

    def settings(frontend):
        if frontend in ("whisper", "wav2vec2"):
            return [f"frontend.checkpoint={checkpoints(frontend)}", "frontend.layers=[0,1]"]
        return [f"frontend.config={path}"] * (frontend == "htk")

    return settings


def test_the_quick_runs_hold_every_pair_of_choices():
    for one, other in itertools.combinations(range(len(CHOICES)), 2):
        held = {(each[one], each[other]) for each in PAIRWISE}
        assert held == set(itertools.product(CHOICES[one], CHOICES[other]))


@pytest.mark.parametrize(("family", "frontend", "data", "task"), PAIRWISE)
def test_each_pair_of_choices_runs(attempt, settings_of, family, frontend, data, task):
    more = [*settings_of(frontend), "data.validate=false"]
    more += ["compensation=none", f"frontend={frontend}", f"task={task}"]
    outcome, run = attempt(family, data, *more)
    assert outcome.code == 0 and run["kind"] == task, outcome.err


def test_the_docs_list_every_model():
    # A trial list needs a file, and is tested with the sessions.
    assert sorted([*QUICK_DATA, "streams", "trials"]) == choices_of("data")
    assert sorted(documented()) == choices_of("model")


@pytest.mark.slow
@pytest.mark.parametrize("data", QUICK_DATA)
@pytest.mark.parametrize("model", MODELS)
def test_every_model_runs_on_every_data_module(attempt, model, data):
    outcome, run = attempt(model, data)
    row, settings = documented()[model], run["settings"]
    assert outcome.code == 0 and run["status"] == "finished"
    assert (settings["task"], settings["frontend"]) == (
        row["Default task"],
        row["Default front-end"],
    )
    stretches = data == "fast_speech" and row["richardson"] == "yes"
    assert settings["compensation"] == ("stretch" if stretches else "none")


@pytest.mark.slow
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("model", [*FAMILIES, "coil_cohort", "rwcnn_student"])
def test_every_family_does_every_task(attempt, model, task):
    assert attempt(model, "digits4", f"task={task}")[1]["kind"] == task


@pytest.mark.slow
@pytest.mark.parametrize("frontend", FRONTENDS)
def test_every_family_takes_every_front_end(attempt, settings_of, frontend):
    more = [*settings_of(frontend), "data.validate=false"]
    for model in FAMILIES:
        assert attempt(model, "digits4", f"frontend={frontend}", *more)[1]["status"] == "finished"


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_what_the_docs_deny_is_refused_before_any_work_and_the_rest_is_taken(
    sorilab, tmp_path, model
):
    options = {
        "pattern_lr": ["callbacks=pattern_lr"],
        "pattern_omission": ["callbacks=pattern_omission"],
        "resegmentation": ["callbacks=resegmentation", "task=recognition"],
        "richardson": ["compensation=richardson", "task=recognition"],
        "ddp": ["trainer=ddp"],
        "raw": ["frontend=raw"],
    }
    for column, overrides in options.items():
        # The corpus's own setting is bad too, and is reached only if the combination is taken.
        outcome = sorilab(
            "train", f"model={model}", *overrides, "corpus.speakers=0", f"out={tmp_path}"
        )
        assert outcome.refused()
        assert ("corpus.speakers" in outcome.err) == documented()[model][column].startswith("yes")


def test_each_no_has_a_reason():
    page = (REPOSITORY / "docs/combinations.md").read_text(encoding="utf-8")
    denials = {x for row in documented().values() for x in row.values() if x.startswith("no")}
    reasons = re.findall(r"^\| (no: [\w ]+) \| .{30}", page, re.MULTILINE)
    assert denials == set(reasons)


@pytest.mark.slow
@pytest.mark.parametrize(
    "asked",
    [
        "coil task=identification",
        "gmm_ubm task=recognition",
        "hmm task=verification",
        "rwcnn task=verification",
        "tcresnet task=recognition",
        "fusion model.members=[gmm_ubm,coil] task=verification",
    ],
)
def test_every_kind_of_model_and_task_takes_a_stretch(attempt, asked):
    model, *more = asked.split()
    more += ["compensation=stretch", "compensation.factor_step=0.2"]
    outcome, run = attempt(model, "fast_speech", *more)
    assert outcome.code == 0 and run["settings"]["compensation"] == "stretch", outcome.err


def test_callbacks_that_replace_a_models_own_are_warned_of_and_shown(attempt):
    outcome, _ = attempt("hcnn", "digits1", "callbacks=pattern_lr")
    assert "callbacks=[resegmentation,pattern_lr]" in outcome.err
    assert "callbacks" in outcome.out.splitlines()[0] and " pattern_lr " in outcome.out
    assert (
        "its own" not in attempt("hcnn", "digits1", "callbacks=[resegmentation,pattern_lr]")[0].err
    )
