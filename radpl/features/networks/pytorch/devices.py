"""Choosing the device and the precision that PyTorch runs a network with."""

import os
import re
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from importlib.util import find_spec

from radpl._utils.checks import check_choice
from radpl._utils.digest import digest
from radpl.errors import RadplError
from radpl.features.extraction.extractor import machine_digest

#: The device setting that runs every network on PyTorch, on the best device that is present.
ANY_TORCH_DEVICE = "torch"
DEVICE_VARIABLE = "RADPL_DEVICE"
PRECISIONS = ("float32", "bfloat16", "float16")
#: The compute capability from which on a GPU has bfloat16.
BFLOAT16_CAPABILITY = (8, 0)


@dataclass(frozen=True)
class Placement:
    """Where a network runs, by PyTorch's names of the device and of the floating-point type."""

    device: str
    precision: str
    #: The model of the GPU or of the processor.
    hardware: str

    @property
    def is_accelerated(self) -> bool:
        return self.device != "cpu"


def check_device(device: object) -> None:
    """Check the form of a setting. It does not look for the device, so that a model can move between machines."""
    is_valid = isinstance(device, str) and re.fullmatch(rf"cpu|cuda(:0|:[1-9][0-9]*)?|mps|{ANY_TORCH_DEVICE}", device)
    if device is not None and not is_valid:
        raise RadplError(f"device must be cpu, cuda, cuda:NUMBER, mps or {ANY_TORCH_DEVICE}, got {device!r}")


def device_setting(device: str | None) -> str | None:
    """Return the device that was asked for: the argument, or else the variable ``RADPL_DEVICE``."""
    setting = device or os.environ.get(DEVICE_VARIABLE) or None
    check_device(setting)
    return setting


def asks_for_torch(device: str | None) -> bool:
    """Return whether a network that also runs on ONNX Runtime is to run on PyTorch."""
    return device_setting(device) not in (None, "cpu")


def require_torch(what: str) -> None:
    if not (find_spec("torch") and find_spec("transformers")):
        raise RadplError(
            f"{what} needs PyTorch and transformers. Install the extra radpl[torch]: in radpl's folder, run "
            "`pip install '.[torch]'`"
        )


def placement_for(device: str | None) -> Placement:
    """Return the placement that a setting means on this machine. ``RADPL_PRECISION`` overrides the precision."""
    precision = os.environ.get("RADPL_PRECISION") or None
    if precision:
        check_choice("RADPL_PRECISION", precision, PRECISIONS)
    return _placement(device_setting(device), precision)


@cache
def _placement(device: str | None, precision: str | None) -> Placement:
    import torch

    # PyTorch also counts the GPUs that it cannot use, such as those with too old a driver.
    n_gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    has_mps = torch.backends.mps.is_available()
    if device is None or device == ANY_TORCH_DEVICE:
        device = "cuda" if n_gpus else "mps" if has_mps else "cpu"
    kind, _, number = device.partition(":")
    if kind == "cpu":
        # Without these instructions, bfloat16 is emulated and is slower than float32.
        processor = torch.cpu.get_capabilities()
        has_bfloat16 = processor.get("avx512_bf16") or processor.get("amx_bf16")
        return Placement(device, precision or ("bfloat16" if has_bfloat16 else "float32"), str(processor["cpu_name"]))
    if kind == "mps" and has_mps:
        return Placement(device, precision or "float16", kind)
    if kind == "cuda" and int(number or 0) < n_gpus:
        # bfloat16 cannot overflow where float32 does not, and so it is preferred.
        has_bfloat16 = torch.cuda.get_device_capability(device) >= BFLOAT16_CAPABILITY
        hardware = torch.cuda.get_device_name(device)
        return Placement(device, precision or ("bfloat16" if has_bfloat16 else "float16"), hardware)
    raise RadplError(f"PyTorch finds no device {device} on this machine; leave the device out, or name cpu")


def torch_machine_digest(device: str | None) -> str:
    """Return a hash of everything on this machine that decides the rounding of features that come from PyTorch."""
    require_torch("this network")
    placement = placement_for(device)
    return digest(machine_digest(), _versions(), placement.hardware, placement.precision)


@cache
def _versions() -> list[str]:
    return [metadata.version(name) for name in ("torch", "transformers", "timm", "torchvision") if find_spec(name)]
