"""Programs as they were written against the releases."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
import torch
from making import vowel

import sorilab
from sorilab.data import Goal
from sorilab.data.clips import clip_of
from sorilab.frontends import Fbank, Frontend, Mfcc, Raw, Spectral, twin_of
from sorilab.models import GmmUbm, Model, Network

SAMPLES = torch.tensor(vowel())


def test_a_front_end_that_defines_analyse_gets_the_spectral_steps():
    @dataclass(eq=False, kw_only=True)
    class Ordered(Frontend):
        order: int = 20

    def analyse(self, frames):
        return np.log(np.abs(np.fft.rfft(frames)) + 1)[:, : self.order]

    kinds = [
        dataclass(eq=False, kw_only=True)(type("Mine", (base,), namespace | {"analyse": analyse}))
        for base, namespace in [(Spectral, {"order": 20}), (Frontend, {"order": 20}), (Ordered, {})]
    ]
    today, *released = (kind(energy=True, delta=True, lifter=22)(SAMPLES) for kind in kinds)
    assert today.shape == (28, 42) and all(torch.equal(today, each) for each in released)


@pytest.mark.parametrize("base", [Fbank, Raw])
def test_analyse_batch_is_still_called_and_can_call_its_parents(base):
    class Doubled(base):
        def analyse_batch(self, waveforms):
            return [2 * each for each in super().analyse_batch(waveforms)]

    assert torch.equal(Doubled()(SAMPLES), 2 * base()(SAMPLES))
    assert np.array_equal(base().analyse_batch([vowel()])[0], base().extract_frames([vowel()])[0])


def test_raw_takes_spectral_settings_that_ask_for_nothing():
    assert torch.equal(Raw(delta=False, window_ms=25)(SAMPLES), Raw()(SAMPLES))
    assert not Raw().delta and Raw().headerless_rate() is None
    for key in ("delta", "select"):
        with pytest.raises(sorilab.UserError, match=f"no use for {key}"):
            Raw(**{key: True})


def test_twin_of_is_the_torch_module():
    assert torch.equal(twin_of(Mfcc())(SAMPLES[None]), Mfcc().torch_module()(SAMPLES[None]))


def test_a_models_first_names_are_read_and_set():
    from sorilab.models.model import Brief

    @dataclass(eq=False, kw_only=True)
    class Mine(Model):
        scales_out: ClassVar[bool] = True

    assert Mine.uses_autograd and Mine().scales_out and Network.scales_out
    model = GmmUbm()
    assert not model.scales_out
    model.scales_out = True
    model.bind(Brief(Goal("text"), Mfcc(), 7, {}))
    assert model.uses_autograd and not GmmUbm.uses_autograd and model.brief.seed == 7


def test_moved_modules_are_found(recogniser):
    from sorilab.data.example import Example
    from sorilab.runs.trained import TrainedRun

    assert isinstance(sorilab.load(recogniser), TrainedRun) and Example is sorilab.data.Example


def test_first_names_are_found_in_a_mixin():
    class Analysing:
        def analyse(self, frames):
            return frames[:, :3]

    class Scaling:
        scales_out = True

    assert type("Mine", (Analysing, Frontend), {})(delta=True)(SAMPLES).shape == (28, 6)
    model = type("Mine", (Scaling, Model), {})
    assert model.uses_autograd and type("Child", (model,), {})().scales_out


def test_a_subclass_keeps_its_own_plain_names():
    @dataclass(eq=False, kw_only=True)
    class Wavelets(Frontend):
        levels: int = 3

        def analyse(self, frames):
            return self.extract(frames)

        def extract(self, frames):
            return frames[:, : self.levels]

    frontend = Wavelets()
    clip = clip_of(None, frontend.analyse_batch([vowel()])[0], frontend)
    assert clip.frames.shape == (28, 3) and clip.level.max() == 0 > clip.level.min()
