"""Training a system, and testing a stored one."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from lightning.pytorch.loggers import Logger
from pydantic import PositiveInt

from sorilab.checkpoint import load_checkpoint, save_checkpoint
from sorilab.corpora import Corpus
from sorilab.data.splits import Condition, examples_key, sources_of
from sorilab.errors import UserError, refuse_if_any
from sorilab.results.csv_files import write_csv
from sorilab.results.run_folder import RunFolder
from sorilab.runs.building import build, checked
from sorilab.runs.combinations import refuse_scaling
from sorilab.runs.experiment import Experiment
from sorilab.runs.reporting import error_rate, trials_by_condition, write_results
from sorilab.runs.system import Config, System
from sorilab.tasks import Task
from sorilab.terminal import log


class Training:
    """A run that trains. Each step checks all it can before the next, dearer one."""

    def __init__(self, config: Config) -> None:
        self.system = System(config)
        refuse_scaling(config, self.system.model)
        self.system.fitter.settings = config["trainer"]
        checked("trainer.max_epochs", config["trainer"].get("max_epochs"), PositiveInt | None)
        self.system.fitter.trainer()

    def prepare(self, corpus: Corpus) -> None:
        system = self.system
        self.experiment = experiment = Experiment(system, corpus)
        system.frontend.adopt_rate(experiment.data.usual_rate())
        system.brief_model(corpus.lexicon)
        system.task.check(experiment.splits, system.model)
        _refuse_heard(experiment, system.model.heard_before())
        experiment.compute_clips(experiment.splits.examples())

    def run(self, folder: RunFolder) -> None:
        system, experiment, splits = self.system, self.experiment, self.experiment.splits
        system.fitter.loggers = _loggers(system.config, folder.path)
        system.fitter.resume_folder = folder.path / "resume"
        experiment.learn()
        experiment.enrol(splits.test)
        kept = dict(system.enrolments)
        scores = experiment.scores(splits.test)
        # A rehearsal's enrolment is no part of the system, or of its learning curves.
        fitter, system.fitter = system.fitter, replace(system.fitter, loggers=(), curves={})
        held_out = self._validate(folder, scores)
        system.enrolments, system.fitter = kept, fitter
        if system.task.goal.open_set and not held_out and self.experiment.data.validate:
            log.warning(
                "Too few clips or speakers to validate on, so `verify` will need a threshold."
            )
        stored = {
            "id": folder.record["identity"] + folder.record["corpus_fingerprint"],
            "corpus": folder.record["corpus_fingerprint"],
            "speakers": sorted({each.speaker for each in splits.train}),
            "held_out": held_out,
            "costs": experiment.costs,
            "heard": sorted(
                {x.audio.digest for x in sources_of(splits.train)}.union(
                    system.model.heard_before()
                )
            ),
            "vocabulary": sorted({word for each in splits.train for word in each.words}),
            "synthetic": experiment.corpus.synthetic,
        }
        save_checkpoint(folder.path / "model.ckpt", system.state() | stored)
        write_results(folder, experiment, scores)
        shutil.rmtree(folder.path / "resume", ignore_errors=True)

    def _validate(self, folder: RunFolder, scores: pd.DataFrame) -> dict[str, np.ndarray]:
        """Score the validation trials. Returns the scores that thresholds will be set from."""
        splits = self.experiment.splits
        if not splits.val:
            return {}
        if splits.val is not splits.test:
            scores = self.experiment.scores(splits.val)
        write_csv(folder.path / "validation.csv", scores)
        if "target" in scores and scores["target"].nunique() < 2:
            return {}
        folder.update(validation_error=error_rate(trials_by_condition(self.system, scores)))
        if "target" not in scores:
            return {}
        usual = scores[scores["condition"] == next(iter(splits.val))]
        kinds = {"targets": usual["target"] == 1, "impostors": usual["target"] == 0}
        return {kind: usual["score"][rows].to_numpy() for kind, rows in kinds.items()}


class Evaluation:
    """A run that tests a stored system, perhaps on another corpus or protocol."""

    def __init__(self, config: Config) -> None:
        self.checkpoint = load_checkpoint(Path(config["run"]) / "model.ckpt")
        trained = System.restored(self.checkpoint)
        changed = [
            key
            for key, value in config["model"].items()
            if trained.config["model"].get(key) != value
        ]
        if fixed := [key for key in changed if key not in trained.model.scoring_settings]:
            free = ", ".join(trained.model.scoring_settings) or "nothing"
            raise UserError(
                f"model.{fixed[0]} was fixed by training. "
                f"Of this model, evaluate can change: {free}."
            )
        learnt = trained.task.goal.classes
        if build("task", config["task"], Task).goal.classes != learnt:
            raise UserError(
                f"task={config['choices']['task']} needs another model: this one was trained to "
                f"tell {'words' if learnt == 'text' else 'speakers'} apart."
            )
        self.system = System.restored(self.checkpoint, config)
        self.recompensates = config["compensation"] != trained.config["compensation"]

    def prepare(self, corpus: Corpus) -> None:
        system = self.system
        same_corpus = corpus.fingerprint() == self.checkpoint["corpus"]
        trains = same_corpus or self.recompensates
        self.experiment = experiment = Experiment(system, corpus, trains)
        experiment.costs = dict(self.checkpoint["costs"])
        experiment.trained_on_synthetic = self.checkpoint["synthetic"]
        conditions = experiment.splits.test.values()
        tested = [each for condition in conditions for each in condition.examples]
        _refuse_heard(experiment, self.checkpoint["heard"])
        if system.task.goal.classes == "speaker":
            system.task.check(experiment.splits, system.model)
            both = {each.speaker for each in tested} & set(self.checkpoint["speakers"])
            refuse_if_any(
                sorted(both) if same_corpus and system.task.goal.open_set else [],
                "Leakage: these speakers would be tested, but the model was trained on them",
            )
            tested += [
                each for x in conditions if any(map(self._is_new, conditions)) for each in x.enrol
            ]
        else:
            said = {word for each in tested for word in each.words}
            if new := sorted(said - set(self.checkpoint["vocabulary"])):
                log.warning("The model was not trained on these words: %s", ", ".join(new))
        if self.recompensates:
            tested = experiment.splits.examples()
        experiment.compute_clips(list({id(each): each for each in tested}.values()))

    def run(self, folder: RunFolder) -> None:
        if self.recompensates:
            self.system.brief_model(self.experiment.corpus.lexicon)
            self.experiment.learn_compensation()
        conditions = self.experiment.splits.test
        changed: dict[str, Any] = {
            "config": self.system.config,
            "compensation": self.system.compensation.learnt,
        }
        if self.system.task.goal.classes == "speaker" and any(
            map(self._is_new, conditions.values())
        ):
            # These are other speakers: the stored threshold and enrolment costs are not theirs.
            self.system.enrolments = {}
            self.experiment.costs = {"train_seconds": self.experiment.costs["train_seconds"]}
            changed |= {"enrolments": self.system.enrolments, "held_out": {}}
            changed["costs"] = self.experiment.costs
        scores = self.experiment.scores(conditions)
        save_checkpoint(folder.path / "model.ckpt", self.checkpoint | changed)
        write_results(folder, self.experiment, scores)

    def _is_new(self, condition: Condition) -> bool:
        return examples_key(condition.enrol) not in self.system.enrolments


def _refuse_heard(experiment: Experiment, digests: list[str]) -> None:
    heard, conditions = set(digests), experiment.splits.test.values()
    tested = sources_of(each for condition in conditions for each in condition.examples)
    refuse_if_any(
        [each.name for each in tested if each.audio.digest in heard],
        "Leakage: the stored model was trained on these test recordings",
        "Test on another corpus, or with that run's own data settings.",
    )


def _loggers(config: Config, folder: Path) -> list[Logger]:
    nodes: dict[str, Any] = config["logger"] or {}
    try:
        return [
            build(f"logger.{name}", {"save_dir": str(folder), **node}, Logger)  # type: ignore[type-abstract]
            for name, node in nodes.items()
        ]
    except ModuleNotFoundError:
        raise UserError("This logger needs its extra: pip install '.[tensorboard]'.") from None
