"""What every data module does: share out a corpus for a task, and present each share."""

import copy
import functools
import statistics
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from lightning import LightningDataModule
from pydantic import Field, NonNegativeInt, PositiveInt
from torch.utils.data import DataLoader, Dataset

from sorilab.corpora.corpus import Corpus, Prompt, always_trains
from sorilab.data.batches import ClipDataset, held_out_loader, training_loader
from sorilab.data.clips import make_clips
from sorilab.data.conditions import Noise, noise_recordings
from sorilab.data.label_pools import LabelDivision
from sorilab.data.pools import (
    Division,
    Pool,
    Pools,
    first_takes,
    some_speakers,
    speakers_of,
    without,
)
from sorilab.data.speaker_pools import SpeakerDivision
from sorilab.data.splits import USUAL, Condition, Goal, Splits, refuse_leakage, sources_of
from sorilab.data.word_pools import WordDivision
from sorilab.frontends import Frontend, Mfcc
from sorilab.runtime.audio.channels import Channel
from sorilab.runtime.audio.effects import Telephone
from sorilab.runtime.audio.examples import Example, Utterance
from sorilab.runtime.audio.pauses import PauseRule
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError, some_of
from sorilab.runtime.files import find_file
from sorilab.runtime.ordering import distinct
from sorilab.runtime.rejection import is_none
from sorilab.runtime.spotter import Spotter
from sorilab.runtime.terminal import log

Role = Literal["train", "enrol", "val", "test"]
_UNUSED_TAKES = 1_000_000
# Among many speakers, one with a clip too few hardly moves a learning curve.
_MOST_SHORT_CLASSES = 0.05


@dataclass(eq=False, kw_only=True)
class DataModule(LightningDataModule):
    """`data=as_is`: the corpus's own utterances and split. Other protocols subclass it."""

    seed: NonNegativeInt = 0
    validate: bool = True
    test_share: Annotated[float, Field(gt=0, lt=1)] = 0.3
    train_speakers: PositiveInt | None = None
    train_takes: PositiveInt | None = None
    class_clips: PositiveInt | None = None
    subset_seed: NonNegativeInt | None = None
    leave_out: NonNegativeInt | None = None
    folds: Annotated[int, Field(ge=2)] | None = None
    fold: NonNegativeInt | None = None
    snr: float | list[float] | None = None
    noise: str | None = None
    telephone: bool = False
    sessions: bool = True

    batch_size = 32
    takes_none = True
    """Whether it can present clips that are none of the words."""
    spares_test = False
    """Whether folds leave out what would be the test split without them."""
    tests_validation = False
    """Whether its test conditions are made of the validation split already."""
    run_seed = 0
    """What `subset_seed` is, unless it is given."""

    def __post_init__(self) -> None:
        super().__init__()
        self.texts: list[str] = []
        """The strings to be said, in a protocol that makes its own."""
        self.spotter: Spotter | None = None
        """How streams are heard: as a trained model does, or else as `data=streams` chooses."""
        self.pause_rule: PauseRule | None = None
        """A trained model's, or else the one that the training set gives."""
        self.shortfalls: list[str] = []
        """The settings that ask for more training data than there is."""
        self._whole: Pool = []
        self._analysis: tuple[Frontend, Channel] = Mfcc(), "mean"

    def bind(self, corpus: Corpus, goal: Goal, trains: bool = True) -> None:
        """Without `trains`, the model comes from another corpus, and none of this is set aside."""
        self.corpus, self.goal, self.trains = corpus, goal, trains

    def use_frontend(self, frontend: Frontend, channel: Channel = "mean") -> None:
        """Say what the loaders' frames are; by default, 12 MFCCs."""
        self._analysis = frontend, channel

    def setup(self, stage: str = "fit") -> None:
        """Build `splits`, or say why this corpus cannot serve."""
        if self.goal.spots:
            raise UserError("task=spotting needs data=streams.")
        pools = self.divided(utterances := self.taken())
        train = self.present(pools.train, "train") if self.trains else []
        held_out = self.present(pools.val, "val") if pools.val else []
        enrol = val_enrol = self.present(pools.enrol, "enrol") if self.goal.enrols else train
        if self.goal.enrols and pools.val_enrol != pools.enrol:
            val_enrol = self.present(pools.val_enrol, "enrol")
        elif self.goal.column and pools.val_enrol != pools.enrol:
            enrol = train + held_out
        val = self.conditions(val_enrol, held_out) if pools.val else {}
        test = self.conditions(enrol, self.present(pools.test, "test"))
        voices = speakers_of(pools.train + pools.test if self.trains else utterances)
        tested = speakers_of(pools.test)
        is_one_known_voice = len(tested) == 1 and tested[0] in speakers_of(pools.train)
        if (len(voices) < 2 or is_one_known_voice) and not self.texts:
            val = {name: replace(each, is_of_takes=True) for name, each in val.items()}
            test = {name: replace(each, is_of_takes=True) for name, each in test.items()}
        self.splits = Splits(train, self._with_degraded(val), self._with_degraded(test))
        refuse_leakage(self.splits)

    def taken(self) -> Pool:
        """All that it takes from the corpus."""
        utterances = self.usable([x for x in self.corpus.utterances if not is_none(x.text)])
        utterances = [*utterances, *self._none_of_these()]
        return utterances if self.sessions else [replace(x, session="") for x in utterances]

    def divided(self, utterances: Pool) -> Pools:
        """Shared out, for the fold if there is one."""
        fixed = [*filter(always_trains, utterances)] if self.trains else []
        pools = self.pools(self._in_fold(without(utterances, fixed)))
        pools = self._trimmed(self._division.with_fixed(pools, fixed, self.fold is not None))
        for role in ("train",) * self.trains + self._division.needs:
            if not getattr(pools, role):
                raise UserError(_missing(role, self.goal))
        return pools

    def usable(self, utterances: Pool) -> Pool:
        """The utterances that this protocol can use."""
        return utterances

    def pools(self, utterances: Pool) -> Pools:
        return self._division.pools(utterances, self.roles())

    def roles(self) -> dict[str, str]:
        """Who is background and who is enrolled, if this protocol says."""
        return {}

    def present(self, pool: Pool, role: Role) -> list[Example]:
        """Make the examples of one role from its share of the corpus."""
        return [Example.of(utterance) for utterance in pool]

    def conditions(self, enrol: list[Example], examples: list[Example]) -> dict[str, Condition]:
        """Sort the examples to be scored into named conditions."""
        names = list(dict.fromkeys(example.condition for example in examples))
        # A fold's conditions are pooled with the other folds', by name.
        in_fold = self.fold is not None and len({x.condition for x in self.corpus.utterances}) > 1
        if len(names) == 1 and not in_fold:
            return {USUAL: Condition(enrol, examples)}
        return {
            name or USUAL: Condition(enrol, [each for each in examples if each.condition == name])
            for name in names
        }

    def whole_training_set(self) -> list[Example]:
        """Before any subset was drawn. It decides how the test is heard, so that stays the same."""
        is_subset = self._whole and not self.texts
        return self.present(self._whole, "train") if is_subset else self.splits.train

    def usual_rate(self) -> int:
        sources = self._whole or sources_of(self.splits.train)
        return statistics.median_low(each.audio.rate for each in sources)

    def serving(
        self, train_set: Dataset[Any], val_set: Dataset[Any] | None, batch_size: int
    ) -> Self:
        """A copy whose loaders give these, as a model has prepared them from the splits."""
        other = copy.copy(self)
        other.train_set, other.batch_size = train_set, batch_size
        other.val_sets = {} if val_set is None else {"val": val_set}
        return other

    def train_dataloader(self) -> DataLoader[Any]:
        """Shuffled `Batch`es."""
        return training_loader(self.train_set, self.batch_size)

    def val_dataloader(self) -> dict[str, DataLoader[Any]]:
        return {name: held_out_loader(x, self.batch_size) for name, x in self.val_sets.items()}

    def test_dataloader(self) -> dict[str, DataLoader[Any]]:
        return {name: held_out_loader(x, self.batch_size) for name, x in self.test_sets.items()}

    @functools.cached_property
    def train_set(self) -> Dataset[Any]:
        return self._dataset(self.splits.train)

    @functools.cached_property
    def val_sets(self) -> dict[str, Dataset[Any]]:
        return {name: self._dataset(each.examples) for name, each in self.splits.val.items()}

    @functools.cached_property
    def test_sets(self) -> dict[str, Dataset[Any]]:
        return {name: self._dataset(each.examples) for name, each in self.splits.test.items()}

    @functools.cached_property
    def class_names(self) -> list[str]:
        """What the targets number: the training classes, and then any others."""
        trained = distinct(map(self.goal.label, self.splits.train))
        return trained + distinct({*map(self.goal.label, self.splits.examples())} - {*trained})

    def _dataset(self, examples: Sequence[Example]) -> ClipDataset:
        frontend, channel = self._analysis
        frontend.adopt_rate(self.usual_rate())
        numbers = {name: index for index, name in enumerate(self.class_names)}
        frames = [clip.rows for clip in make_clips(examples, frontend, channel)]
        return ClipDataset(frames, [numbers[self.goal.label(example)] for example in examples])

    def _none_of_these(self) -> Pool:
        none = [utterance for utterance in self.corpus.utterances if is_none(utterance.text)]
        if none and (self.texts or not self.takes_none):
            log.warning('This data module has no place for "none of these", and leaves them out.')
            return []
        is_added = self.snr is not None and not (self.goal.spots and not self.noise)
        if is_added and (noise := self.noise or self.corpus.noise) and none:
            folder = find_file(Path.cwd(), str(noise)).resolve()
            kept = [each for each in none if not each.path.resolve().is_relative_to(folder)]
            if len(kept) < len(none):
                log.info('%s is the noise of the test, and so no part of "none of these".', noise)
            return kept
        return none

    def _in_fold(self, utterances: Pool) -> Pool:
        if self.fold is None:
            return utterances
        if self.fold >= (folds := self.folds or 0):
            raise UserError(f"data.fold={self.fold} needs data.folds, and counts from 0 below it.")
        if self.leave_out is not None or not self.trains:
            raise UserError("data.folds cannot go with data.leave_out, or with another corpus.")
        if self.spares_test:
            utterances = without(utterances, self.pools(utterances).test)
            if speak := self.corpus.speak:
                self.corpus = replace(self.corpus, speak=functools.partial(_other_takes, speak))
        return self._division.fold(utterances, folds, self.fold)

    @property
    def _division(self) -> Division:
        others = LabelDivision if self.goal.column else WordDivision
        kind = SpeakerDivision if self.goal.enrols else others
        settings = self.seed, self.validate, self.test_share, self.leave_out
        return kind(self.goal, *settings, self.trains)

    def _trimmed(self, pools: Pools) -> Pools:
        self.shortfalls = []
        if not (self.trains or self.goal.enrols):
            return pools
        if self.train_speakers or self.train_takes or self.class_clips:
            self._whole = pools.train
            if self.goal.column:
                pools = replace(pools, enrol=pools.train)
        if self.train_speakers:
            if (count := len(speakers_of(pools.train))) < self.train_speakers:
                self._note_shortfall("train_speakers", f"only {count} speakers train")
            some = some_speakers(pools.train, self.train_speakers, self._subset_seed)
            pools = replace(pools, train=some)
            if self.goal.column:
                pools = replace(pools, enrol=some, val_enrol=some)
        if self.train_takes and self.corpus.speak and self.texts:
            raise UserError(
                "data.train_takes has no effect where strings are spoken anew for each take; "
                "set the data module's repetitions instead."
            )
        if self.train_takes:
            takes = Counter((x.speaker, x.text, x.condition) for x in pools.enrol)
            if (count := max(takes.values(), default=0)) < self.train_takes:
                self._note_shortfall("train_takes", f"no text has over {count} takes to learn from")
            train, enrol, val_enrol = (
                first_takes(pool, self.train_takes)
                for pool in (pools.train, pools.enrol, pools.val_enrol)
            )
            pools = replace(pools, train=train, enrol=enrol, val_enrol=val_enrol)
        return self._with_few_clips(pools, self.class_clips) if self.class_clips else pools

    @property
    def _subset_seed(self) -> int:
        return self.seed + (self.run_seed if self.subset_seed is None else self.subset_seed)

    def _note_shortfall(self, key: str, cause: str) -> None:
        self.shortfalls.append(f"data.{key}={getattr(self, key)}, but {cause}")

    def _with_few_clips(self, pools: Pools, count: int) -> Pools:
        """Of each class that is tested. Background speakers keep all theirs."""
        if self.texts:
            raise UserError("data.class_clips counts recordings, so it cannot go with strings.")

        def few(pool: Pool) -> Pool:
            taken: Counter[str] = Counter()
            surplus = []
            for each in sorted(pool, key=lambda each: fingerprint(self._subset_seed, each.name)):
                taken[label := self.goal.label(Example.of(each))] += 1
                surplus += [each] * (taken[label] > count)
            return without(pool, surplus)

        is_enrolled = self.goal.enrols
        taught = map(Example.of, pools.enrol if is_enrolled else pools.train)
        clips = Counter(self.goal.label(each) for each in taught if not is_none(each.text))
        short = [f"'{name}' has {own}" for name, own in clips.most_common()[::-1] if own < count]
        if len(short) > _MOST_SHORT_CLASSES * len(clips):
            self._note_shortfall("class_clips", f"{some_of(short)} to learn from")
        elif short:
            log.warning("data.class_clips=%d, but %s.", count, some_of(short))
        enrol, val_enrol = few(pools.enrol), few(pools.val_enrol)
        is_shared = pools.train == pools.val_enrol
        train = val_enrol if is_shared else pools.train if is_enrolled else few(pools.train)
        return replace(pools, train=train, enrol=enrol, val_enrol=val_enrol)

    def _with_degraded(self, clean: dict[str, Condition]) -> dict[str, Condition]:
        ratios = self.snr if isinstance(self.snr, list) else [] if self.snr is None else [self.snr]
        if self.noise and not ratios:
            raise UserError("data.noise needs a signal-to-noise ratio too, as data.snr=10.")
        noise = self.noise or (ratios and self.corpus.noise)
        recordings = noise_recordings(str(noise)) if noise else []
        conditions = dict(clean)
        for name, condition in clean.items():
            prefix = "" if name == USUAL else f"{name}_"
            for ratio in ratios:
                noisy = [self._noisy(example, ratio, recordings) for example in condition.examples]
                conditions[f"{prefix}snr{ratio:g}"] = replace(condition, examples=noisy)
            if self.telephone:
                calls = [example.with_effect(Telephone()) for example in condition.examples]
                conditions[f"{prefix}telephone"] = replace(condition, examples=calls)
        return conditions

    def _noisy(self, example: Example, snr_db: float, recordings: list[Utterance]) -> Example:
        seed = int(fingerprint(self.seed, example.key), 16)
        if not recordings:
            return example.with_effect(Noise(snr_db, seed))
        recording = recordings[seed % len(recordings)]
        return example.with_effect(Noise(snr_db, seed, recording, recording.audio.digest))


def _other_takes(speak: Callable[[Sequence[Prompt]], Pool], prompts: Sequence[Prompt]) -> Pool:
    """So that a corpus which speaks on demand does not say its test strings."""
    return speak([prompt._replace(take=prompt.take + _UNUSED_TAKES) for prompt in prompts])


def _missing(role: str, goal: Goal) -> str:
    if role == "train" and goal.open_set:
        return "Verification needs background speakers: mark some speakers' rows as train."
    return (
        f"The corpus leaves nothing for the {role} split; add utterances, or mark some as {role}."
    )
