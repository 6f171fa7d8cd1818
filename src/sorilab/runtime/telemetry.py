"""Turning off what libraries would report to their makers."""

import os

# Each library reads its own as it is imported or started.
_OPT_OUTS = {
    "ORT_DISABLE_TELEMETRY": "1",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "WANDB_ERROR_REPORTING": "false",
}


def opt_out() -> None:
    """For this process and those that it starts. A value that the user has set stays."""
    for name, value in _OPT_OUTS.items():
        os.environ[name] = os.environ.get(name) or value
