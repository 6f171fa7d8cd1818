"""From a corpus to clips that a system can use, refusing what would spoil the run."""

from collections.abc import Sequence
from dataclasses import replace

from sorilab.configuration.building import build
from sorilab.corpora import Corpus
from sorilab.data import DataModule, Example
from sorilab.data.clips import ClipTable, make_clips, refinished
from sorilab.data.conditions import Noise
from sorilab.data.splits import Splits, cut_splits, examples_of, pause_rule, sources_of
from sorilab.models.preparation import fit_frontend, long_enough
from sorilab.runs.system import System
from sorilab.runtime.audio.pauses import PauseRule
from sorilab.runtime.errors import UserError, refuse_if_any
from sorilab.runtime.terminal import log


def split_corpus(
    system: System,
    corpus: Corpus,
    trains: bool = True,
    copies: bool = True,
    cuts: bool = True,
    rule: PauseRule | None = None,
) -> DataModule:
    """Apply the data module's protocol, cut long pauses, and add augmented `copies`.

    Pauses are cut by a stored run's `rule`, or else by one that the training clips set.
    With `split=val`, validation data is what is tested; or in a fold, the test rows are left out.
    """
    data = build("data", system.config.data, DataModule)
    data.bind(corpus, system.task.goal, trains)
    data.use_frontend(system.frontend, system.config.audio.channel)
    data.spares_test, data.spotter = system.config.split == "val", system.spotter
    data.run_seed, data.pause_rule = system.config.seed, rule
    data.setup("fit")
    # Synthetic speech is made with its margins.
    channel, cuts = system.config.audio.channel, cuts and not corpus.synthetic
    data.pause_rule = data.pause_rule or pause_rule(
        data.whole_training_set(), system.task.goal, channel, cuts
    )
    if cuts:
        data.splits = cut_splits(data.splits, channel, data.pause_rule)
    data.splits = system.augmenter.applied(data.splits, system.task.goal, trains and copies)
    if system.config.split == "val" and data.fold is None and not data.tests_validation:
        if not data.splits.val:
            raise UserError(
                "split=val needs validation data, and there is none: "
                "data.validate is false, or there are too few takes."
            )
        data.splits = replace(data.splits, test=data.splits.val)
    return data


def refuse_shortfalls(data: DataModule) -> None:
    refuse_if_any(data.shortfalls, "The table would claim more data than was used", "Ask for less.")


def refuse_heard(
    splits: Splits,
    digests: Sequence[str],
    cure: str = "Test on another corpus, or with that run's own data settings.",
) -> None:
    """Refuse to test on audio that a stored model was trained on."""
    heard, tested = set(digests), sources_of(examples_of(splits.test))
    effects = (effect for example in examples_of(splits.test) for effect in example.effects)
    noises = {x.recording for x in effects if isinstance(x, Noise) and x.recording}
    refuse_if_any(
        sorted(str(noise.path) for noise in noises if noise.audio.digest in heard),
        "Leakage: the test's noise is also training's",
        "Give data.noise and augment.noise.path different recordings.",
    )
    refuse_if_any(
        [each.name for each in tested if each.audio.digest in heard],
        "Leakage: the stored model was trained on these test recordings",
        cure,
    )


def compute_clips(
    system: System, splits: Splits, examples: Sequence[Example], trained_rate: int | None = None
) -> tuple[ClipTable, list[str]]:
    """Run the front-end. Returns the clips, and why any were skipped as too short."""
    frontend, audio = system.frontend, system.config.audio
    # An encoder's rate cannot be helped, and does no harm if it is trained as it is tested.
    usual = (
        min(trained_rate or frontend.rate, frontend.rate)
        if frontend.rate_is_fixed
        else frontend.rate
    )
    if slow := {x.audio.rate for x in sources_of(examples) if x.audio.rate < usual}:
        cure = f" frontend.sample_rate={min(slow)} would treat all alike."
        log.warning(
            "Some audio is at %d Hz, below the front-end's %d Hz, so its upper bands are empty.%s",
            *(min(slow), frontend.rate, "" if frontend.rate_is_fixed else cure),
        )
    taught = {id(x) for role, group in splits.roles() if role in ("train", "enrol") for x in group}
    clips = make_clips(examples, frontend, audio.channel)
    usable, problems = long_enough(system.model, clips, lambda each: id(each) in taught)
    if not audio.skip_bad:
        cure = "Use fewer states, or go on without them with audio.skip_bad=true."
        refuse_if_any(problems, "Some utterances are too short", cure)
    for problem in problems:
        log.warning("Skipped %s", problem)
    return ClipTable(usable), problems


def with_fitted_frontend(system: System, splits: Splits, clips: ClipTable) -> ClipTable:
    """Fit the front-end to the training clips, and apply that to all."""
    if not fit_frontend(system.frontend, system.task.goal, clips.of(splits.train)):
        return clips
    return ClipTable(refinished(clip, system.frontend) for clip in clips)
