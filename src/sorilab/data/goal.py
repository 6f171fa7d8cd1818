"""What a task asks of data and models."""

from dataclasses import dataclass

from sorilab.corpora.example import Example
from sorilab.errors import UserError

_LABELS = ("text", "speaker", "condition")


@dataclass(frozen=True)
class Goal:
    """`classes` names what is told apart: `text`, `speaker`, or what a subclass's `label` gives."""

    classes: str
    open_set: bool = False
    """Whether strangers are expected, so that background speakers are needed."""
    spots: bool = False
    """Whether the classes are to be found in streams, among other speech."""

    def __post_init__(self) -> None:
        if type(self).label is Goal.label and self.classes not in _LABELS:
            raise UserError(
                f"A goal's classes are one of {', '.join(_LABELS)}. For '{self.classes}', "
                "subclass Goal and define `label`."
            )

    def label(self, example: Example) -> str:
        """The example's class."""
        return getattr(example, self.classes)

    @property
    def enrols(self) -> bool:
        """Whether classes are added after training, from clips of their own."""
        return self.classes == "speaker"

    @property
    def transcribes(self) -> bool:
        """Whether a label is words in order, which a model may decode."""
        return self.classes == "text"
