"""Modules that turn a waveform into frames."""

from sorilab.frontends.continuant import Continuant
from sorilab.frontends.encoders.wav2vec2 import Wav2Vec2
from sorilab.frontends.encoders.whisper import Whisper
from sorilab.frontends.frontend import Frontend
from sorilab.frontends.hcnn30 import UnitCepstra
from sorilab.frontends.htk import Htk
from sorilab.frontends.linear_prediction import Arcsine, LogAreaRatios, Lpc, Lpcc, Lsf, Parcor
from sorilab.frontends.mel import Fbank, Mfcc, Plp
from sorilab.frontends.raw import Raw
from sorilab.frontends.spectral import Spectral

__all__ = [
    "Arcsine",
    "Continuant",
    "Fbank",
    "Frontend",
    "Htk",
    "LogAreaRatios",
    "Lpc",
    "Lpcc",
    "Lsf",
    "Mfcc",
    "Parcor",
    "Plp",
    "Raw",
    "Spectral",
    "UnitCepstra",
    "Wav2Vec2",
    "Whisper",
]
