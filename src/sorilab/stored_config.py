"""The shape of a config that a run's file supplies. Each part's own settings are held to its
class as it is built; here are the keys that no class owns."""

from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveInt,
    ValidationError,
)

from sorilab.errors import UserError


class _Open(BaseModel):
    model_config = ConfigDict(extra="allow")


class _Part(_Open):
    target: str = Field(alias="_target_")


class _Frontend(_Open):
    target: str = Field("", alias="_target_")
    """A model that brings its own front-ends names none."""


class _Corpus(_Part):
    root: str | int | float | None = None


class _Data(_Part):
    seed: NonNegativeInt = 0
    fold: NonNegativeInt | None = None
    folds: PositiveInt | None = None


class _Trainer(_Open):
    """Only the epochs are ever taken from a stored trainer: see `later_fitter`."""

    max_epochs: PositiveInt | None = None
    min_epochs: NonNegativeInt | None = None
    accelerator: str | _Part = "cpu"
    devices: int | str | list[int] = 1
    num_nodes: int = 1
    precision: int | str | None = None


class _Audio(BaseModel):
    channel: NonNegativeInt | Literal["mean", "delay_and_sum"]
    raw_rate: PositiveInt | None
    skip_bad: bool


class _Text(BaseModel):
    normalize: bool = False
    phrases: bool | None = None
    none: list[str | int] | None = None


def _names_every_group(choices: dict[str, str]) -> dict[str, str]:
    if lacking := {"model", "data", "corpus", "frontend", "task"} - choices.keys():
        raise ValueError(f"it lacks {min(lacking)}")
    return choices


class _Config(_Open):
    choices: Annotated[dict[str, str], AfterValidator(_names_every_group)]
    seed: NonNegativeInt
    split: Literal["test", "val"]
    out: str
    run: str | None = None
    audio: _Audio
    text: _Text = _Text()
    corpus: _Corpus
    data: _Data
    task: _Part
    frontend: _Frontend
    model: _Part
    compensation: _Part
    trainer: _Trainer
    callbacks: dict[str, _Part] | None
    logger: dict[str, _Part] | None = None
    augment: dict[str, _Part | NonNegativeInt | None] | None = None


def check_stored_config(config: Any, source: object) -> None:
    """Refuse a value of the wrong type, by its key. `source` is the file."""
    try:
        _Config.model_validate(config)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"][:2])) or "config"
        raise UserError(f"{source} is damaged or altered: its {key}: {first['msg']}.") from None
