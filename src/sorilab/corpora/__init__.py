"""Readers that turn a source of recordings into a `Corpus`."""

from sorilab.corpora.an4 import read_an4
from sorilab.corpora.asc import read_asc
from sorilab.corpora.audiomnist import read_audiomnist
from sorilab.corpora.corpus import Corpus
from sorilab.corpora.folder import read_folder
from sorilab.corpora.fsdd import read_fsdd
from sorilab.corpora.kaldi import read_kaldi
from sorilab.corpora.labels import read_labels
from sorilab.corpora.librispeech import read_librispeech
from sorilab.corpora.manifest import read_manifest
from sorilab.corpora.speech_commands import read_speech_commands
from sorilab.corpora.synthetic import read_synthetic
from sorilab.runtime.audio.examples import Phone, Utterance

__all__ = [
    "Corpus",
    "Phone",
    "Utterance",
    "read_an4",
    "read_asc",
    "read_audiomnist",
    "read_folder",
    "read_fsdd",
    "read_kaldi",
    "read_labels",
    "read_librispeech",
    "read_manifest",
    "read_speech_commands",
    "read_synthetic",
]
