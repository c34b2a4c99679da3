"""The mean and the scale that bring pixels to the range on which a network was trained."""

import json
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from radpl._utils.checks import check_number
from radpl.errors import RadplError, at, damage_named

#: One number for all channels, or one each for red, green and blue.
Levels = float | tuple[float, float, float]

#: The mean and the scale for a network about which nothing is known. They give pixels from 0 to 1.
NEUTRAL = (0, 255)
#: The file in which ``transformers`` describes a network's preprocessing.
PREPROCESSOR_FILE = "preprocessor_config.json"
#: The settings in that file which ask for more than one mean and one scale.
UNSUPPORTED_STEPS = ("do_flip_channel_order", "include_top", "rescale_offset")


def per_channel(name: str, levels: Any, *, is_divisor: bool = False) -> np.ndarray:
    """Check a setting that is one number or three, and return its value for each channel."""
    values = list(levels) if isinstance(levels, list | tuple | np.ndarray) else [levels]
    if len(values) not in (1, 3):
        raise RadplError(f"{name} must be one number, or one each for red, green and blue, got {levels!r}")
    for number in values:
        check_number(name, number, strict=is_divisor)
    return np.broadcast_to(np.array(values, np.float32), 3)


def for_bytes(mean: Levels, scale: Levels) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the scale of each channel, for pixels from 0 to 255."""
    means, scales = per_channel("mean", mean), per_channel("scale", scale, is_divisor=True)
    is_mean_small, is_scale_small = 0 < means.max() < 1, scales.max() < 1
    if is_mean_small and scales.max() <= 1:
        return 255 * means, 255 * scales
    if is_mean_small or is_scale_small:
        raise RadplError(
            f"mean={mean} and scale={scale} do not belong together: the network gets "
            "(pixels − mean) / scale, so give both for pixels from 0 to 255, or both for pixels from 0 to 1"
        )
    return means, scales


def preprocessor_file(network: Path) -> Path | None:
    """Return the file that describes the preprocessing for an ONNX file, if it has one.

    That file lies beside it, or beside its folder if that is called ``onnx``, as in the hub's repositories.
    """
    folder = network.absolute().parent
    folders = [folder, folder.parent] if folder.name == "onnx" else [folder]
    return next(filter(Path.is_file, (each / PREPROCESSOR_FILE for each in folders)), None)


def read_preprocessor(path: Path) -> tuple[Levels, Levels]:
    """Return the mean and the scale that a ``preprocessor_config.json`` describes, for pixels from 0 to 255."""
    with at(path):
        with damage_named("a preprocessor's configuration"):
            config = dict(json.loads(path.read_bytes()))
        if steps := [key for key in UNSUPPORTED_STEPS if config.get(key)]:
            raise RadplError(f"radpl cannot follow its {steps[0]}; export that step as part of the network")
        factor = config.get("rescale_factor", 1 / 255) if config.get("do_rescale", True) else 1
        check_number("rescale_factor", factor, strict=True)
        if not config.get("do_normalize", True):
            return 0, round(1 / factor, 4)
        if missing := [key for key in ("image_mean", "image_std") if config.get(key) is None]:
            raise RadplError(f"it has no {missing[0]}")
        mean = per_channel("image_mean", config["image_mean"])
        scale = per_channel("image_std", config["image_std"], is_divisor=True)
    return _rounded(mean / factor), _rounded(scale / factor)


def _rounded(levels: np.ndarray) -> Levels:
    red, green, blue = (round(level, 4) for level in levels.tolist())
    return red, green, blue


def how_to_set(network: str) -> str:
    """Return the sentence that shows how to give an ONNX file its mean and scale, wherever a stage can be named."""
    mean, scale = "[0.485,0.456,0.406]", "[0.229,0.224,0.225]"
    option = shlex.quote(f"embed:{network}:mean={mean}:scale={scale}")
    return (
        f"Give the mean and the scale that it was trained with. For ImageNet's, that is --features {option} in a "
        f"command, Embedding({network!r}, mean={mean}, scale={scale}) in Python, or "
        f"`steps: [embed: {{model: {json.dumps(network, ensure_ascii=False)}, mean: {mean}, scale: {scale}}}]` "
        "in params.yaml"
    )
