"""Trains our half of the detector of speech, and writes its weights into the package."""

import argparse
import os
from pathlib import Path

import features
import numpy as np
import torch
from scenes import NOISE, SPEECH, UNSURE, Scenes, made_up_noises, recorded_noises, spoken
from torch import nn
from torch.nn import functional

from sorilab.corpora import Utterance, read_an4, read_manifest, read_synthetic
from sorilab.data.pools import in_splits

_CHANNELS, _WIDTH, _BATCH = (1, 16, 16, 32), 64, 64
_DILATIONS = (1, 2, 4, 8)


class Layer(nn.Sequential):
    def __init__(
        self,
        inputs: int,
        outputs: int,
        kernel: tuple[int, int],
        strides: tuple[int, int] = (1, 1),
        dilation: int = 1,
    ) -> None:
        padding = kernel[0] // 2, dilation * (kernel[1] // 2)
        convolution = nn.Conv2d(
            inputs, outputs, kernel, strides, padding, (1, dilation), bias=False
        )
        super().__init__(convolution, nn.BatchNorm2d(outputs), nn.ReLU())


class Net(nn.Module):
    """Levels [batch, frames, bands] to log odds [batch, frames]."""

    def __init__(self) -> None:
        super().__init__()
        self.spectral = nn.Sequential(
            *(
                Layer(*_CHANNELS[number : number + 2], (3 if number else 5, 3), (2, 1))
                for number in range(len(_CHANNELS) - 1)
            )
        )
        self.merge = Layer(_CHANNELS[-1] * features.BANDS // 8, _WIDTH, (1, 1))
        self.temporal = nn.ModuleList(
            Layer(_WIDTH, _WIDTH, (1, 3), dilation=each) for each in _DILATIONS
        )
        self.output = nn.Linear(_WIDTH, 1)

    def forward(self, levels: torch.Tensor) -> torch.Tensor:
        hidden = self.spectral(levels.transpose(1, 2)[..., None].contiguous().permute(0, 3, 1, 2))
        hidden = hidden.permute(0, 3, 2, 1)
        hidden = self.merge(hidden.flatten(2)[:, None].permute(0, 3, 1, 2))
        for layer in self.temporal:
            hidden = hidden + layer(hidden)
        return self.output(hidden[:, :, 0].transpose(1, 2))[..., 0].float()

    def save(self, path: Path) -> None:
        names = {"input_names": ["levels"], "output_names": ["odds"]}
        frames = {name: {1: "frames"} for name in ("levels", "odds")}
        example = torch.zeros(1, 100, features.BANDS)
        torch.onnx.export(self.eval(), (example,), path, dynamo=False, dynamic_axes=frames, **names)


def loss_of(odds: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
    """Of each frame; and of each scene's highest score, since one false moment lets a noise in."""
    known = labels != UNSURE
    frames = functional.binary_cross_entropy_with_logits(odds[known], labels[known].float())
    scores = functional.avg_pool1d(odds, features.FRAMES_AVERAGED, 1, features.FRAMES_AVERAGED // 2)
    speaks = (labels == SPEECH).any(dim=1)
    best = scores.masked_fill(speaks[:, None] & (labels == NOISE), -1e4).amax(dim=1)
    return frames + functional.binary_cross_entropy_with_logits(best, speaks.float())


def read_scenes(corpora: Path, random: np.random.Generator) -> Scenes:
    """Only `train` parts. `asc`, `calls`, `fsdd` and `kdigits` are never heard."""

    def training(name: str) -> list[Utterance]:
        return in_splits(read_manifest(str(corpora / name)).utterances, "train")

    commands = spoken(training("commands/words.csv"), 2, random)
    libri = spoken(training("libri/speech.csv"), 2, random)
    an4 = spoken(in_splits(read_an4(str(corpora / "an4")).utterances, "train"), 2, random)
    wake = spoken(training("wake/phrases.csv"), 2, random)
    synthetic = spoken(read_synthetic(69, 1, seed=9).utterances, 1, random)
    files = sorted((corpora / "noises/train").iterdir())
    recorded = recorded_noises([Utterance(each, "", "") for each in files], random)
    speech = [*[commands] * 4, *[libri, an4, wake] * 2, synthetic]
    return Scenes(speech, [recorded, made_up_noises(random)])


def fit(scenes: Scenes, steps: int, random: np.random.Generator) -> Net:
    torch.manual_seed(0)
    net = Net().to(memory_format=torch.channels_last)
    optimizer = torch.optim.AdamW(net.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, 5e-3, total_steps=steps, pct_start=0.1
    )
    losses = []
    for step in range(1, steps + 1):
        levels, labels = map(torch.from_numpy, scenes.batch(_BATCH, random))
        with torch.autocast("cpu"):
            odds = net(levels)
        loss = loss_of(odds, labels)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
        losses.append(loss.item())
        if step % 250 == 0:
            print(f"step {step}: loss {np.mean(losses[-250:]):.4f}", flush=True)
    return net


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=7000)
    parser.add_argument("--out", type=Path, default=features.WEIGHTS)
    options, random = parser.parse_args(), np.random.default_rng(0)
    scenes = read_scenes(Path(os.environ.get("SORILAB_SHARED", "../shared")) / "corpora", random)
    fit(scenes, options.steps, random).save(options.out)


if __name__ == "__main__":
    main()
