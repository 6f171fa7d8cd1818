"""What every compensation for speaking rate is. The base class is `compensation=none`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sorilab.data import Clip
from sorilab.models import Model, Stage
from sorilab.models.model import Classes
from sorilab.models.trellis.model import TrellisModel
from sorilab.runtime.audio.channels import to_mono
from sorilab.runtime.state import State
from sorilab.runtime.threads import map_threads
from sorilab.sound.speaking_rate import Method, rate_to_compensate


@dataclass(eq=False, kw_only=True)
class Compensation:
    """Stands between a model and the clips that it is tried on. It learns into `learnt`."""

    def __post_init__(self) -> None:
        self.learnt: State = {}

    @property
    def needs_decoder(self) -> str:
        """The setting, if any, that works only with a model of words on the trellis."""
        return ""

    def bind(self, model: Model) -> None:
        self.model = model

    def check(self, validates: bool) -> None:
        """Refuse, before any training, data that it could not be fitted on."""

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        """Called once the model has learnt from `clips`. It never sees the test split."""
        yield from ()

    def tune(self, classes: Classes, held_out: Sequence[Clip]) -> Iterator[Stage]:
        """After `learn`, fit what needs trials, of `held_out` against `classes`, if any."""
        yield from ()

    def prepared(self, clips: Sequence[Clip]) -> Sequence[Clip]:
        """The clips as the model is to hear them."""
        return clips

    def transcribe(self, clips: Sequence[Clip]) -> list[str]:
        return self.model.transcribe(self.prepared(clips))

    def speaking_rates(self, clips: Sequence[Clip], method: Method) -> np.ndarray:
        """Each clip's vowels per second."""
        rate = self.model.run_context.frontend.rate

        def measure(clip: Clip) -> float:
            samples = to_mono(clip.example.render(rate), rate, self.model.run_context.channel)
            return rate_to_compensate(samples, rate, method)

        return np.array(map_threads(measure, clips))


class DecodingCompensation(Compensation):
    """One that needs a model of words on the trellis."""

    model: TrellisModel


def decodes_words(model: Model) -> bool:
    return isinstance(model, TrellisModel) and model.run_context.goal.transcribes
