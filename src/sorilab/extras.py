"""Which pretrained encoders are installed. Asking imports none of them, and no torch."""

from importlib.util import find_spec


def has_speaker_encoder() -> bool:
    return bool(find_spec("senko"))


def has_word_encoder() -> bool:
    return all(map(find_spec, ("lwake", "onnxruntime")))
