"""What turns the outputs of an exported graph, for one clip, into words."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sorilab.errors import UserError
from sorilab.runtime.grammar import Grammar
from sorilab.state import State, as_state, from_state

Outputs = Mapping[str, np.ndarray]
_KINDS = {
    "classes": "ClassDecoder",
    "ctc": "CtcDecoder",
    "states": "StateDecoder",
    "voting": "VotingDecoder",
}


@dataclass(frozen=True, eq=False)
class Decoder:
    """A subclass's other fields are constants, or the names of outputs."""

    words: list[str]

    kind: ClassVar[str]
    """What a file calls it, which is also its module's name."""

    def transcribe(self, outputs: Outputs, grammar: Grammar | None) -> str:
        raise NotImplementedError

    def confidence(self, outputs: Outputs, grammar: Grammar | None) -> float:
        raise NotImplementedError

    @property
    def main_output(self) -> str:
        """The one that a program without sorilab gets."""
        raise NotImplementedError

    def stored(self) -> State:
        if type(self).__module__ != f"{__package__}.{getattr(self, 'kind', '')}":
            raise UserError(f"a file holds no code, so it cannot hold {type(self).__name__}")
        return {"kind": self.kind, **as_state(self)}

    @classmethod
    def restored(cls, state: State) -> "Decoder":
        if (name := _KINDS.get(state["kind"])) is None:
            raise UserError("This file decodes its words in a newer way; upgrade sorilab.")
        module = importlib.import_module(f"{__package__}.{state['kind']}")
        return from_state(getattr(module, name), state)
