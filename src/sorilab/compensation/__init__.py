"""Ways to keep a recogniser accurate on fast speech."""

from sorilab.compensation.baselines import Richardson, TwoModels
from sorilab.compensation.compensation import Compensation
from sorilab.compensation.stretch import Stretch

__all__ = ["Compensation", "Richardson", "Stretch", "TwoModels"]
