"""Train the net of `sorilab.sound.speaking_rate` on syllable counts, and write its weights.

python experiments/fast_speech/train_nuclei.py ../shared/corpora

It hears only training speakers, and nothing of fsdd or calls. A tenth of an4's are held out.
"""

import json
import sys
from pathlib import Path

import numpy as np
import torch
from syllables import counted

from sorilab.runtime.audio.effects import add_noise, coloured_noise
from sorilab.runtime.audio.resampling import resample
from sorilab.sound.speaking_rate import DILATIONS, WEIGHTS, band_powers, net_inputs

WORDS_PER_CORPUS, WIDTH, STEPS, BATCH = 600, 16, 7000, 16
SPEEDS = (0.85, 1.15, 1.3, 1.45)
Item = tuple[np.ndarray, np.ndarray, int]


def versions(samples: np.ndarray, rate: int, random: np.random.Generator) -> list[np.ndarray]:
    """As recorded, and in a lower or higher voice, often with noise."""
    moved = resample(samples[None], float(random.choice(SPEEDS)), 1, sharp=False)[0]
    noise = coloured_noise(moved.shape, rate, random.uniform(0, 2), random)
    return [samples, add_noise(moved, noise, rate, random.uniform(5, 35))]


def varied(item: Item, random: np.random.Generator) -> np.ndarray:
    """Through another microphone, at a tempo that wanders, so that some vowels are drawn out."""
    powers, periodic, _ = item
    decibels = np.cumsum(random.normal(0, 2.5, powers.shape[1]))
    decibels[0] -= random.uniform(0, 20) * (random.random() < 0.3)
    knots = random.normal(0, 0.3, len(powers) // 15 + 2) + random.uniform(-0.5, 0.45)
    frames = np.arange(len(powers))
    times = np.cumsum(np.exp(np.interp(frames / 15, np.arange(len(knots)), knots)))
    places = np.interp(np.arange(times[-1]), times, frames)
    inputs = net_inputs(powers * 10 ** (decibels / 10), periodic)
    return np.column_stack([np.interp(places, frames, column) for column in inputs.T])


def counts_of(net: torch.nn.Module, clips: list[np.ndarray]) -> torch.Tensor:
    """The clips go through as one row, with silence between them."""
    reach = 2 * sum(DILATIONS)
    padded = [np.pad(each, [(0, reach), (0, 0)]) for each in clips]
    inputs = torch.from_numpy(np.concatenate(padded)).float().T
    owners = torch.from_numpy(np.repeat(np.arange(len(clips)), [len(x) for x in padded]))
    density = net(torch.nn.functional.pad(inputs, (reach, reach))[None])[0, 0]
    return torch.zeros(len(clips)).index_add(0, owners, density * inputs.amax(dim=0))


def main(corpora: str) -> None:
    random, known = np.random.default_rng(0), counted(Path(corpora))
    torch.manual_seed(0)
    spared = sorted({each.speaker for each, _ in known["an4"] if each.split != "test"})[::10]
    sentences, words, held_out = [], [], []
    for name in ("an4", "asc", "kdigits", "commands"):
        own = [x for x in known[name] if x[0].split == "train"]
        for index in random.permutation(len(own))[: None if name == "an4" else WORDS_PER_CORPUS]:
            utterance, count = own[index]
            sound = utterance.read()
            heard = versions(sound.samples[0], sound.rate, random)
            items = [(*band_powers(each, sound.rate), count) for each in heard]
            if utterance.speaker in spared:
                held_out.append(items[0])
            else:
                (sentences if name == "an4" else words).extend(items)

    sizes = [sentences[0][0].shape[1] + 1, WIDTH, WIDTH]
    layers = [
        torch.nn.Conv1d(n, WIDTH, 5, dilation=d) for n, d in zip(sizes, DILATIONS, strict=True)
    ]
    layers.append(torch.nn.Conv1d(WIDTH, 1, 1))
    torch.nn.init.constant_(layers[-1].bias, 0.06)
    torch.nn.init.zeros_(layers[-1].weight)
    net = torch.nn.Sequential(*(x for layer in layers for x in (layer, torch.nn.ReLU())))
    optimizer = torch.optim.AdamW(net.parameters(), weight_decay=0.02)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.01, total_steps=STEPS)
    for step in range(1, STEPS + 1):
        items = [
            own[n] for own in (sentences, words) for n in random.integers(len(own), size=BATCH)
        ]
        true = torch.tensor([each[2] for each in items])
        found = counts_of(net, [varied(each, random) for each in items])
        optimizer.zero_grad()
        ((found - true).square() / (true + 1)).mean().backward()
        optimizer.step()
        schedule.step()
        if step % 1000 == 0:
            found = counts_of(net, [net_inputs(*each[:2]) for each in held_out]).detach().round()
            frames, true = np.transpose([(len(each[0]), each[2]) for each in held_out])
            agreement = np.corrcoef(found.numpy() / frames, true / frames)[0, 1]
            print(f"Step {step}: held-out rates correlate at {agreement:.3f}")
    stored = [
        [x.detach().double().round(decimals=4).tolist() for x in y.parameters()] for y in layers
    ]
    WEIGHTS.write_text(json.dumps(stored, separators=(",", ":")) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1])
