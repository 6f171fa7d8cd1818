"""Sharing a corpus out for verification and identification."""

from sorilab.corpora.survey import require_speakers
from sorilab.data.pools import (
    Division,
    Pool,
    Pools,
    apart,
    draw_speakers,
    hold_out,
    identification_fold,
    in_splits,
    speakers_of,
    verification_fold,
)
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import distinct
from sorilab.runtime.terminal import log

# The COIL paper's 29 background speakers of 69.
_BACKGROUND_SHARE = 29 / 69
_VALIDATION_SHARE_OF_TAKES = 0.25


class SpeakerDivision(Division):
    needs = ("enrol", "test")

    def pools(self, utterances: Pool, roles: dict[str, str]) -> Pools:
        require_speakers(utterances)
        if self.leave_out is not None:
            raise UserError("data.leave_out is for recognition: a tested speaker must be enrolled.")
        if not self.trains and not in_splits(utterances, "train"):
            roles = dict.fromkeys(speakers_of(utterances), "enrolled")
        settings = self.goal.open_set, self.validate, self.seed, self.test_share
        return speaker_pools(utterances, *settings, roles)

    def fold(self, utterances: Pool, folds: int, fold: int) -> Pool:
        require_speakers(utterances)
        if self.goal.open_set:
            return verification_fold(utterances, folds, fold, self.seed, self.test_share)
        return identification_fold([x for x in utterances if x.speaker], folds, fold, self.seed)


def speaker_pools(
    utterances: Pool,
    open_set: bool,
    validate: bool,
    seed: int,
    test_share: float,
    roles: dict[str, str] | None = None,
) -> Pools:
    """For verification (`open_set`) and identification.

    `roles` fixes who is background and who is enrolled. Without background speakers, `train` is
    the enrolled speakers' own speech.
    """
    utterances = [utterance for utterance in utterances if utterance.speaker or open_set]
    train, val, test = (in_splits(utterances, split) for split in ("train", "val", "test"))
    enrol = in_splits(utterances, "enrol")
    both = set(speakers_of(train)) & set(speakers_of(enrol + test))
    if open_set and both and (enrol or both != set(speakers_of(test))):
        raise UserError(
            f"Leakage: {', '.join(distinct(both))} would be both background (train) and "
            "enrolled or tested. Give each speaker one role."
        )
    if enrol:
        # Strangers among them are impostors, where there are any.
        usable = set(speakers_of(val)) - set(speakers_of(train)) if open_set else set()
        targets = set(speakers_of(enrol)) & set(speakers_of(val))
        val = apart(val, usable | targets)[1] if targets else []
    elif both:
        background = _draw_background(utterances, seed) if open_set else set()
        enrol, train = apart(train, background | {""})
        val, test = apart(val, background)[0], apart(test, background)[0]
    else:
        log.info("The corpus has no enrol split, so each enrolled speaker's takes are divided.")
        if not open_set:
            roles = dict.fromkeys(speakers_of(utterances), "enrolled")
        roles = roles or _roles_from_split(utterances, seed)
        # Unlabelled recordings can only be background.
        roles = {"": "background", **roles} if open_set else roles
        train = [each for each in utterances if roles.get(each.speaker) == "background"]
        enrolled = [each for each in utterances if roles.get(each.speaker) == "enrolled"]
        enrol, test = hold_out(enrolled, test_share, seed)
        _refuse_untested(enrol, test)
        val = []
    val_enrol = enrol
    if validate and not val:
        val_enrol, val = hold_out(enrol, _VALIDATION_SHARE_OF_TAKES, seed)
    if not validate:
        val = []
    if not open_set and not train:
        train = val_enrol
    return Pools(train, enrol, val_enrol, val, test)


def _roles_from_split(utterances: Pool, seed: int) -> dict[str, str]:
    background = set(speakers_of(in_splits(utterances, "train")))
    if not background or len(speakers_of(utterances)) - len(background) < 2:
        background = _draw_background(utterances, seed)
    return {x: "background" if x in background else "enrolled" for x in speakers_of(utterances)}


def _draw_background(utterances: Pool, seed: int) -> set[str]:
    speakers = speakers_of(utterances)
    if len(speakers) < 3:
        raise UserError(
            "Verification needs at least three speakers, one as background and two to enrol; "
            f"the corpus has only {' and '.join(speakers)}. So few need no training: `sorilab "
            "create DIR --speakers`."
        )
    background = draw_speakers(speakers, _BACKGROUND_SHARE, seed)
    log.info("%d of %d speakers were drawn as the background.", len(background), len(speakers))
    return background


def _refuse_untested(enrol: Pool, test: Pool) -> None:
    if single := set(speakers_of(enrol)) - set(speakers_of(test)):
        raise UserError(
            f"Only one clip of {', '.join(distinct(single))}: a speaker needs at least two, one "
            "to enrol and one to test. Add clips, or remove the speaker."
        )
