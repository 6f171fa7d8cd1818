"""What has been added, moved or renamed since a release, so that its programs still work."""

import dataclasses
import pkgutil
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

from sorilab.errors import UserError

Class = TypeVar("Class", bound=type)

ADDED_KEYS = {
    "augment": "none",
    "compensation.smallest_factor": "1",
    "data.class_clips": "null",
    "data.fold": "null",
    "data.folds": "null",
    "data.sessions": "true",
    "model.gaussian_rounds": "0",
    "model.rate_decay": "true",
    "model.scale_inputs": "true",
    "model.scale_targets": "true",
    "model.teacher_share": "0.5",
    "model.temperature": "1",
    "model.unlabelled": "null",
    "text.none": '["silence", "unknown", "noise", "_background_noise_"]',
    "text.normalize": "true",
    "text.phrases": "null",
    "trainer.num_nodes": "1",
}
"""At these values they are no part of a run's identity. `+key=` still sets them."""

HMM_KEYS = {"model.balance_words": "true", "model.variance_sharing": "0.6"}
"""No part of it either at these values, also in a fusion's members."""

SPEAKER_KEYS = {"model.text_independent": "0"}
"""Likewise, also in a fusion's members; and in recognition, at any value."""

NETWORK_KEYS = {
    "model.batch_by_length": "auto",
    "model.hears_far": "true",
    "model.torch_frontend": "false",
}
"""Likewise, where the model has a `net`. The RWCNNs always had `hears_far`."""

ENCODER_KEYS = {
    "model.batch_seconds": "24",
    "model.checkpoint": "null",
    "model.context": "2",
    "model.fine_tune_layers": "2",
    "model.layers": "null",
}
"""Likewise, beside a `model.encoder`, also in a fusion's members."""

FIRST_BEHAVIOUR = {"data.sessions": False}
"""What a stored run that lacks one of these keys did with its own corpus."""

FIRST_DEFAULTS = {("corpus.pattern", "null"): "{speaker}/{text}_{take}.wav"}
"""A default that is now left open, and what it was, so that finished runs are still found."""

FIRST_NAMES = {"model.asnorm_share": "model.nearest_rivals"}

ADDED_CHOICES = (
    "callbacks/early_stopping",
    "callbacks/model_checkpoint",
    "corpus/labels",
    "corpus/librispeech",
    "corpus/speech_commands",
    "data/streams",
    "data/trials",
    "frontend/fbank_fine",
    "frontend/mfcc_speaker",
    "frontend/wav2vec2",
    "frontend/whisper",
    "logger/mlflow",
    "logger/wandb",
    "model/fusion",
    "model/hcnn_literal",
    "model/hmm_tuned",
    "model/hmm_whisper",
    "model/linear",
    "model/mlp_hmm",
    "model/network",
    "model/network_student",
    "model/pretrained",
    "model/ready_verifier",
    "model/tcresnet",
    "model/tcresnet_spotter",
    "model/tcresnet_student",
    "task/spotting",
)
"""A user's own file of one of these names comes before the shipped one."""

RENAMED_MEMBERS = {
    "Frontend": {"analyse_batch": "extract_frames"},
    "Model": {"scales_out": "uses_autograd", "brief": "run_context"},
}
FIRST_CLASS_NAMES = {"Context": "Brief"}
MOVED_MODULES = {
    "sorilab.data.example": "sorilab.corpora.example",
    "sorilab.frontends.twins": "sorilab.frontends",
    "sorilab.models.fusion.voting": "sorilab.runtime.decoding.voting",
    "sorilab.models.trellis.graphs": "sorilab.runtime.decoding.graphs",
    "sorilab.models.trellis.units": "sorilab.runtime.decoding.units",
    "sorilab.runs.alignment": "sorilab.trained.alignment",
    "sorilab.runs.enrolments": "sorilab.runtime.enrolments",
    "sorilab.runs.rejection": "sorilab.runtime.rejection",
    "sorilab.sound.endpoints_twin": "sorilab.sound.torch_endpoints",
    "sorilab.runs.user_code": "sorilab.user_code",
    "sorilab.runs.trained": "sorilab.trained",
}
_SPECTRAL = "sorilab.frontends.spectral:Spectral"


def twin_of(frontend: Any) -> Any:
    """The first name of `frontend.torch_module()`."""
    return frontend.torch_module()


def keeps_released_names(cls: Class) -> Class:
    """Let the class's users and subclasses go on with its members' first names."""
    renamed = RENAMED_MEMBERS[cls.__name__]

    def adopt(subclass: Any) -> None:
        inherited = {old: _author(subclass, old, new) for old, new in renamed.items()}
        # `Frontend` was once what `Spectral` is now.
        if author := inherited.get("analyse_batch"):
            first_form = hasattr(subclass, "analyse") or "extract_frames" not in vars(author)
            if first_form and subclass.extract_frames is vars(cls)["extract_frames"]:
                others = (each for each in subclass.__bases__ if each is not cls)
                subclass.__bases__ = (*others, pkgutil.resolve_name(_SPECTRAL))
        for old, new in renamed.items():
            own = vars(inherited[old])
            value = own.get(new, own.get(old))
            if inherited[old] is not subclass and (new in own or inherited[old] in cls.__mro__):
                continue
            if new not in own:
                setattr(subclass, new, value)
            # A method has both names in each class, so that `super()` finds the right one.
            setattr(subclass, old, value if callable(value) else _Alias(new))

    module = vars(sys.modules[cls.__module__])
    module |= {old: module[new] for new, old in FIRST_CLASS_NAMES.items() if new in module}
    for old, new in renamed.items():
        setattr(cls, old, _Alias(new))
    cls.__init_subclass__ = classmethod(adopt)  # type: ignore[assignment]
    return cls


def refuses_spectral_settings(cls: Class) -> Class:
    """`Raw` once had them all, and still takes those that ask for nothing."""
    made, own = cls.__init__, {x.name for x in dataclasses.fields(cls)}  # type: ignore[misc]
    usual = {x.name: x.default for x in dataclasses.fields(pkgutil.resolve_name(_SPECTRAL))}
    for key in usual.keys() - own:
        setattr(cls, key, usual[key])

    def make(self: Any, **settings: Any) -> None:
        for key in sorted(settings.keys() - own):
            if settings.pop(key) != usual.get(key, dataclasses.MISSING):
                raise UserError(f"frontend=raw makes no frames, so it has no use for {key}.")
        made(self, **settings)

    cls.__init__ = make  # type: ignore[misc]
    return cls


def _author(subclass: type, *names: str) -> type:
    """The nearest class that has any of the names, which may be a mixin."""
    return next(x for x in (*subclass.__mro__, object) if x is object or vars(x).keys() & names)


@dataclasses.dataclass
class _Alias:
    name: str

    def __get__(self, instance: Any, owner: type) -> Any:
        return getattr(owner if instance is None else instance, self.name)

    def __set__(self, instance: Any, value: Any) -> None:
        setattr(instance, self.name, value)


class MovedModules:
    """Imports a module by its first name. `importlib.abc` is slow to load, so it has no base."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED_MODULES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = pkgutil.resolve_name(MOVED_MODULES[module.__name__])
