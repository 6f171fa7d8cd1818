"""One system on one corpus: its clips, its training, and its trials."""

import time
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
from lightning import seed_everything

from sorilab.corpora import Corpus
from sorilab.data import Clip, DataModule, Example
from sorilab.data.clips import clip_of, grouped, too_short
from sorilab.data.splits import Condition, Splits, examples_key, examples_of, sources_of
from sorilab.errors import UserError, refuse_if_any
from sorilab.frontends.selection import best_columns
from sorilab.runs.building import build
from sorilab.runs.system import System
from sorilab.terminal import log


class Experiment:
    """Applies the data module's protocol when made, so that its mistakes show before any work."""

    def __init__(self, system: System, corpus: Corpus, trains: bool = True) -> None:
        self.system, self.corpus = system, corpus
        self.data = build("data", system.config["data"], DataModule)
        self.data.bind(corpus, system.task.goal, trains)
        self.data.setup("fit")
        self.splits: Splits = self.data.splits
        if system.config["split"] == "val":
            if not self.splits.val:
                raise UserError(
                    "split=val needs validation data, and there is none: "
                    "data.validate is false, or there are too few takes."
                )
            self.splits = replace(self.splits, test=self.splits.val)
        self.costs: dict[str, float] = {}
        self.trained_on_synthetic = False
        self.skipped = list(corpus.problems)
        self._clips: dict[int, Clip] = {}

    def compute_clips(self, examples: Sequence[Example]) -> None:
        """Run the front-end, and refuse clips that are too short for the model."""
        frontend = self.system.frontend
        slow = {each.audio.rate for each in sources_of(examples) if each.audio.rate < frontend.rate}
        if slow:
            log.warning(
                "Some audio is at %d Hz, below the front-end's %d Hz, so its upper bands are "
                "empty. frontend.sample_rate=%d would treat all alike.",
                *(min(slow), frontend.rate, min(slow)),
            )
        self._clips = dict(zip(map(id, examples), self.system.clips(examples), strict=True))
        taught = {
            id(x)
            for role, group in self.splits.roles()
            if role in ("train", "enrol")
            for x in group
        }
        problems = []
        for key, clip in list(self._clips.items()):
            needed = self.system.model.fewest_frames(clip.example.words if key in taught else ())
            if clip.length < needed:
                problems.append(too_short(clip, needed))
                del self._clips[key]
        if not self.system.config["audio"]["skip_bad"]:
            cure = "Use fewer states, or go on without them with audio.skip_bad=true."
            refuse_if_any(problems, "Some utterances are too short", cure)
        for problem in problems:
            log.warning("Skipped %s", problem)
        self.skipped += problems

    def refuse_heard(self, digests: list[str]) -> None:
        """Refuse to test on audio that a stored model was trained on."""
        heard, tested = set(digests), sources_of(examples_of(self.splits.test))
        refuse_if_any(
            [each.name for each in tested if each.audio.digest in heard],
            "Leakage: the stored model was trained on these test recordings",
            "Test on another corpus, or with that run's own data settings.",
        )

    def clips(self, examples: Sequence[Example]) -> list[Clip]:
        return [self._clips[id(each)] for each in examples if id(each) in self._clips]

    def learn(self) -> None:
        """Train what the classes share."""
        system, frontend = self.system, self.system.frontend
        seed_everything(system.config["seed"], verbose=False)
        if frontend.select:
            classes = grouped(self.clips(self.splits.train), system.task.goal.label).values()
            frames = [[clip.frames for clip in own] for own in classes]
            frontend.selected = best_columns(frames, frontend.select)
            self._clips = {
                k: clip_of(x.example, x.analysis, frontend) for k, x in self._clips.items()
            }
        started = time.perf_counter()
        system.fitter.run(system.model, system.model.learn(*self._training_clips()))
        self.costs = {"train_seconds": time.perf_counter() - started, **system.model.costs}
        self.learn_compensation()
        shortest = system.model.shortest_clip()
        if short := [x.example.name for x in self._clips.values() if x.length < shortest]:
            log.warning(
                "Shorter than every word's model, so counted as errors: %s", ", ".join(short)
            )

    def learn_compensation(self) -> None:
        system, started = self.system, time.perf_counter()
        system.fitter.run(system.model, system.compensation.learn(*self._training_clips()))
        self.costs["train_seconds"] += time.perf_counter() - started

    def _training_clips(self) -> tuple[list[Clip], list[Clip]]:
        """The clips to learn from, and those held out."""
        usable = [x for x in self.splits.train if x.speaker or self.system.model.learns_unlabelled]
        return self.clips(usable), self.clips(examples_of(self.splits.val))

    def enrol(self, conditions: dict[str, Condition]) -> None:
        """Enrol the classes of the conditions, and count the cost of the first set."""
        model = self.system.model
        model.costs.clear()
        started = time.perf_counter()
        first, *others = conditions.values()
        classes = len(self._enrolled(first))
        seconds = time.perf_counter() - started
        self.costs["train_seconds"] += seconds
        self.costs |= {name: cost / classes for name, cost in model.costs.items()}
        if self.system.task.goal.classes == "speaker":
            self.costs["enrol_seconds"] = seconds / classes
        for condition in others:
            self._enrolled(condition)

    def scores(self, conditions: dict[str, Condition]) -> pd.DataFrame:
        """Every trial of the conditions."""
        tables = []
        for name, condition in conditions.items():
            self.system.model.enrolled = self._enrolled(condition)
            table = self.system.trials(self.clips(condition.examples))
            table.insert(0, "condition", name)
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def _enrolled(self, condition: Condition) -> dict[str, dict[str, object]]:
        enrolments = self.system.enrolments
        # Words are learnt once, in training; speakers are enrolled from whatever is at hand.
        key = "words" if self.system.task.goal.classes == "text" else examples_key(condition.enrol)
        if key not in enrolments:
            enrolments[key] = self.system.enrol(self.clips(condition.enrol))
        return enrolments[key]
