"""Running frozen nets on the trainer's device. The CPU's copy stays, for exporting and for use."""

import copy
import os
import threading
from collections.abc import Mapping
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import torch
from torch import nn

Net = TypeVar("Net", bound=nn.Module)
CPU = torch.device("cpu")
_COPYING = threading.Lock()
_COPIES: WeakKeyDictionary[nn.Module, dict[torch.device, Any]] = WeakKeyDictionary()


def device_of(trainer: Mapping[str, Any]) -> torch.device:
    """That of this process; or the CPU, as when a run from a GPU is tested on a laptop."""
    accelerator, devices = trainer.get("accelerator", "cpu"), trainer.get("devices")
    if accelerator in ("auto", "gpu", "cuda") and torch.cuda.is_available():
        rank = int(os.environ.get("LOCAL_RANK") or os.environ.get("SLURM_LOCALID") or 0)
        named = str(devices).strip("[]").split(",")
        is_listed = isinstance(devices, list) or len(named) > 1
        listed = [int(x) for x in named if x.strip()] if is_listed else [rank]
        return torch.device("cuda", listed[rank % len(listed)] % torch.cuda.device_count())
    if accelerator in ("auto", "gpu", "mps") and torch.backends.mps.is_available():
        return torch.device("mps", 0)
    return CPU


def copied_to(net: Net, device: torch.device) -> Net:
    """The net itself, if it is there."""
    if all(tensor.device == device for tensor in (*net.parameters(), *net.buffers())):
        return net
    with torch.inference_mode(False):
        return copy.deepcopy(net).to(device)


def frozen_on(net: Net, device: torch.device) -> Net:
    """As `copied_to`, but only once, for a net whose weights never change."""
    if device == CPU:
        return net
    with _COPYING:
        if device not in (copies := _COPIES.setdefault(net, {})):
            copies[device] = copied_to(net, device)
        return copies[device]
