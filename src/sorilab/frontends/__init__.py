"""Modules that turn a waveform into frames."""

from sorilab.frontends.continuant import Continuant
from sorilab.frontends.frontend import Frontend
from sorilab.frontends.linear_prediction import Arcsine, LogAreaRatios, Lpc, Lpcc, Lsf, Parcor
from sorilab.frontends.mel import Fbank, Mfcc, Plp

__all__ = [
    "Arcsine",
    "Continuant",
    "Fbank",
    "Frontend",
    "LogAreaRatios",
    "Lpc",
    "Lpcc",
    "Lsf",
    "Mfcc",
    "Parcor",
    "Plp",
]
