"""What follows when a command line names callbacks in place of the model's own."""

from collections.abc import Sequence

from hydra import compose
from hydra.errors import HydraException
from omegaconf import OmegaConf

from sorilab.commands.overrides import explain, key_of
from sorilab.configuration import Config
from sorilab.errors import UserError
from sorilab.terminal import log

_RESEGMENTATION = "sorilab.callbacks.Resegmentation"
# A model without states, and the choice that has them.
_WITH_STATES = {"sorilab.models.ContinuantMlp": "mlp_hmm"}


def resegmented(config: Config, overrides: Sequence[str], task: str) -> tuple[Config, str] | None:
    """The `model` and `frontend` of the hybrid, and the latter's name, if that is what is meant."""
    callbacks = (config.get("callbacks") or {}).values()
    asked = any(isinstance(x, dict) and x.get("_target_") == _RESEGMENTATION for x in callbacks)
    choice = _WITH_STATES.get(config["model"].get("_target_"))
    if not (choice and asked and task == "recognition"):
        return None
    own = [
        f"++{each.lstrip('+')}" if each.startswith("+model.") else each
        for each in overrides
        if key_of(each).startswith(("model.", "frontend", "experiment"))
    ]
    try:
        composed = compose("train", [f"model={choice}", *own], return_hydra_config=True)
    except HydraException as error:
        raise UserError(f"With resegmentation this is model={choice}. {explain(error)}") from None
    parts = {x: OmegaConf.to_container(composed[x], resolve=True) for x in ("model", "frontend")}
    return parts, composed.hydra.runtime.choices["frontend"]


def warn_of_lost_callbacks(model: str, callbacks: Sequence[str]) -> None:
    """A model's own callbacks are part of its method, and a sweep would otherwise confound them."""
    own = list(compose("train", [f"model={model}"]).get("callbacks") or {})
    if lost := [name for name in own if name not in callbacks]:
        log.warning(
            "model=%s runs without its own %s here. To keep it: callbacks=[%s].",
            *(model, " and ".join(lost), ",".join([*lost, *callbacks])),
        )
