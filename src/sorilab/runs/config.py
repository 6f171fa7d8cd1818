"""A run's config, with the keys that no part owns checked and named."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt

from sorilab.building import checked
from sorilab.corpora.classes import TextSettings

Node = dict[str, Any]
"""The settings of one part, with its class under `_target_`."""
_Channel = NonNegativeInt | Literal["mean", "delay_and_sum"]
_RELEASED_TEXT = TextSettings(phrases=False, none=())


@dataclass(frozen=True)
class AudioSettings:
    channel: _Channel
    raw_rate: int | None
    skip_bad: bool


@dataclass(frozen=True)
class RunConfig:
    plain: dict[str, Any]
    """All of it, as `config.yaml` and the checkpoint store it."""
    choices: dict[str, str]
    """The option that each group took."""
    seed: int
    split: Literal["test", "val"]
    evaluated_run: str | None
    audio: AudioSettings
    corpus: Node
    data: Node
    task: Node
    frontend: Node
    model: Node
    compensation: Node
    trainer: Node
    callbacks: dict[str, Node]
    loggers: dict[str, Node]
    augment: Node
    folds: int | None
    """How many folds to run and pool; None for an ordinary run, or for one fold."""
    normalizes_text: bool = False
    text: TextSettings = _RELEASED_TEXT

    @classmethod
    def of(cls, plain: dict[str, Any]) -> Self:
        audio, text = plain["audio"], vars(_RELEASED_TEXT) | plain.get("text", {})
        folds = checked(
            "data.folds", plain["data"].get("folds"), Annotated[int, Field(ge=2)] | None
        )
        parts = ("corpus", "data", "task", "frontend", "model", "compensation", "trainer")
        return cls(
            plain=plain,
            choices=plain["choices"],
            seed=checked("seed", plain["seed"], NonNegativeInt),
            split=checked("split", plain["split"], Literal["test", "val"]),
            evaluated_run=plain.get("run"),
            audio=AudioSettings(
                checked("audio.channel", audio["channel"], _Channel),
                checked("audio.raw_rate", audio["raw_rate"], PositiveInt | None),
                checked("audio.skip_bad", audio["skip_bad"], bool),
            ),
            normalizes_text=checked("text.normalize", text.get("normalize", False), bool),
            text=TextSettings(
                checked("text.phrases", text["phrases"], bool | None),
                checked("text.none", text["none"] or [], list[str]),
            ),
            callbacks=plain["callbacks"] or {},
            augment=plain.get("augment") or {},
            folds=folds if plain["data"].get("fold") is None else None,
            loggers=plain.get("logger") or {},
            **{name: plain[name] for name in parts},
        )

    def chosen(self, group: str) -> str:
        """As the user would type it: `model=hmm`."""
        return f"{group}={self.choices[group]}"
