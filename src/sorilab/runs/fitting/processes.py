"""Choosing how Lightning's DDP gets its processes: from torchrun, from Slurm, or by spawning."""

import multiprocessing
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hydra.utils import instantiate
from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning.pytorch.utilities import rank_zero_only

from sorilab.runs.config import Cluster, find_cluster
from sorilab.runtime.errors import UserError

_ONE_PROCESS = {"devices": 1, "num_nodes": 1, "strategy": "auto", "sync_batchnorm": False}


def placed(settings: dict[str, Any], joins_cluster: bool) -> dict[str, Any]:
    """Arguments for `Trainer`, with a strategy and an environment that suit this process.

    Left to itself, Lightning would start the whole command again for each device, and would take
    any Slurm allocation for a cluster.
    """
    cluster = find_cluster(settings)
    if cluster and not joins_cluster:
        settings, cluster = settings | _ONE_PROCESS, None
    _refuse_unlaunched(settings, cluster)
    settings = settings | {"strategy": _strategy(settings, spawns=cluster is None)}
    made = {
        key: instantiate({key: value}, _convert_="all")[key]
        if isinstance(value, dict | list)
        else value
        for key, value in settings.items()
    }
    plugins = made.get("plugins") or []
    plugins = plugins if isinstance(plugins, list) else [plugins]
    if not any(isinstance(plugin, ClusterEnvironment) for plugin in plugins):
        plugins = [*plugins, _environment(settings, cluster)]
    set_rank(cluster.rank if cluster else 0)
    return made | {"plugins": plugins}


def set_rank(rank: int) -> None:
    """Lightning reads it from Slurm's variables on import, and loggers heed only rank 0."""
    rank_zero_only.rank = rank  # type: ignore[attr-defined]


@contextmanager
def process_state() -> Iterator[None]:
    """Let Lightning spawn from any worker, and take back the port that it leaves set."""
    method, port = multiprocessing.get_start_method(allow_none=True), os.environ.get("MASTER_PORT")
    # A child is told its parent's start method, and knows nothing of joblib's.
    foreign = method is not None and method not in multiprocessing.get_all_start_methods()
    if foreign:
        multiprocessing.set_start_method("spawn", force=True)
    try:
        yield
    finally:
        if foreign:
            multiprocessing.set_start_method(method, force=True)
        if port is None:
            os.environ.pop("MASTER_PORT", None)


def _refuse_unlaunched(settings: dict[str, Any], cluster: Cluster | None) -> None:
    nodes, devices = settings.get("num_nodes", 1), settings["devices"]
    if not cluster and nodes != 1:
        raise UserError(
            f"trainer.num_nodes={nodes} needs torchrun or srun to start trainer.devices processes "
            "on each machine."
        )
    if cluster and isinstance(devices, int) and devices > 0 and devices * nodes != cluster.size:
        raise UserError(
            f"{cluster.launcher} started {cluster.size} processes, but trainer.devices={devices} "
            f"and trainer.num_nodes={nodes} make {devices * nodes}."
        )


def _strategy(settings: dict[str, Any], spawns: bool) -> Any:
    asked, devices = settings.get("strategy", "auto"), settings["devices"]
    if isinstance(asked, dict) and str(asked.get("_target_")).endswith(".DDPStrategy"):
        return {"start_method": "spawn" if spawns else "popen"} | asked
    if asked == "auto":
        every_core = devices == "auto" and settings["accelerator"] == "cpu"
        if spawns and (devices == 1 or every_core):
            return asked
        asked = "ddp"
    if not isinstance(asked, str) or not asked.startswith("ddp"):
        if asked == "single_device":
            return "auto"
        raise UserError(
            f"trainer.strategy={asked} is not supported, as the nets are scored and stored whole; "
            "use a ddp strategy."
        )
    if asked.startswith(("ddp_fork", "ddp_notebook")) and spawns:
        return asked
    options = asked.removeprefix("ddp").removeprefix("_spawn")
    return f"ddp_spawn{options}" if spawns else f"ddp{options}"


def _environment(settings: dict[str, Any], cluster: Cluster | None) -> ClusterEnvironment:
    if cluster is None:
        return LightningEnvironment()
    if cluster.launcher == "torchrun":
        return TorchElasticEnvironment()
    # Lightning insists on this one, which `srun --ntasks` does not set.
    os.environ.setdefault(
        "SLURM_NTASKS_PER_NODE", str(cluster.size // settings.get("num_nodes", 1))
    )
    # A job that is started again goes on from the run's own `resume` folder.
    return SLURMEnvironment(auto_requeue=False)
