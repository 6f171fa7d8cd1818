"""Models: Lightning modules that learn classes and score clips against them."""

from sorilab.models.coil.model import ContinuantMlp
from sorilab.models.discrete_hmm import DiscreteHmm
from sorilab.models.fusion.model import Fusion
from sorilab.models.gaussian.hmm import GaussianHmm
from sorilab.models.gaussian.ubm import GmmUbm
from sorilab.models.hcnn.model import Hcnn
from sorilab.models.hybrid import HybridMlp
from sorilab.models.linear import Linear
from sorilab.models.model import Model
from sorilab.models.network.heads import CrossEntropy, StatisticsPooling
from sorilab.models.network.model import Network
from sorilab.models.network.student import NetworkStudent
from sorilab.models.network.tcresnet import TcResNet
from sorilab.models.pretrained import Pretrained, Projection
from sorilab.models.ready_verifier import ReadyVerifier
from sorilab.models.rwcnn.model import Rwcnn, RwcnnStudent
from sorilab.models.stage import PatternRule, SegmentedStage, Stage
from sorilab.models.typed_words import TypedWords

__all__ = [
    "ContinuantMlp",
    "CrossEntropy",
    "DiscreteHmm",
    "Fusion",
    "GaussianHmm",
    "GmmUbm",
    "Hcnn",
    "HybridMlp",
    "Linear",
    "Model",
    "Network",
    "NetworkStudent",
    "PatternRule",
    "Pretrained",
    "Projection",
    "ReadyVerifier",
    "Rwcnn",
    "RwcnnStudent",
    "SegmentedStage",
    "Stage",
    "StatisticsPooling",
    "TcResNet",
    "TypedWords",
]
