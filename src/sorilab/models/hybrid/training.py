"""Teaching the net each frame's state, on a segmentation that a callback may renew."""

from collections.abc import Sequence

import numpy as np

from sorilab.kernels.backprop import compiled_sizes, train_softmax_epoch
from sorilab.kernels.rows import with_bias
from sorilab.models.classifier import SLOPE
from sorilab.models.hybrid.posteriors import Posteriors
from sorilab.models.stage import PatternRule, SegmentedStage, linear_decay
from sorilab.models.trellis.blocks import Block, best_paths
from sorilab.models.trellis.reestimation import stay_chances
from sorilab.state import State


class StateTraining(SegmentedStage):
    """Online backpropagation of the cross-entropy. `paths` holds each block's first states."""

    name = "state net"
    rule: PatternRule
    metrics = ("error_energy",)
    warm_up_epochs = 1

    def __init__(
        self,
        net: State,
        blocks: Sequence[Block],
        paths: Sequence[np.ndarray],
        rule: PatternRule,
        epochs: int,
        random: np.random.Generator,
    ) -> None:
        self.net, self.blocks, self.paths = net, blocks, list(paths)
        self.rule, self.epochs, self.random = rule, epochs, random
        self.inputs = with_bias(np.concatenate([block.frames for block in blocks]))
        self.updates = 0

    def posteriors(self) -> Posteriors:
        path = np.concatenate(self.paths)
        counts = np.bincount(path[path >= 0], minlength=len(self.net["output"])) + 1
        return Posteriors(self.net, np.log(counts / counts.sum()).astype(np.float32))

    def stay(self) -> np.ndarray:
        found = zip(self.blocks, self.paths, strict=True)
        apart = [each for block, path in found for each in block.apart(path)]
        return stay_chances(apart, len(self.net["output"]))

    def best_segmentation(self) -> list[np.ndarray]:
        return best_paths(self.blocks, self.posteriors(), self.stay())

    def step(self, batch: int) -> None:
        self.paths = self.segmentation or self.paths
        path, rule = np.concatenate(self.paths), self.rule
        decay = linear_decay(self)
        rule.error_energy[0], updates = train_softmax_epoch(
            self.inputs,
            path,
            self.random.permutation(np.flatnonzero(path >= 0)),
            self.net["hidden"],
            self.net["output"],
            SLOPE,
            float(decay * rule.learning_rate),
            rule.adaptive,
            float(decay * rule.caps[0]),
            float(rule.omit_below),
            compiled_sizes(self.net["hidden"], self.net["output"]),
        )
        self.updates += updates

    def end_epoch(self) -> dict[str, float]:
        return {"error_energy": float(self.rule.error_energy[0])}
