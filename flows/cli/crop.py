"""The flag --crop, which stands for the feature stage `crop`."""

from typing import Any

import click

from radpl.errors import RadplError, at

crop_option = click.option(
    "--crop",
    metavar="MARGINS",
    help="Cut a margin off every image, such as a bar with a timestamp: 5% for all sides, or bottom=10%,left=24 for "
    "some. A whole number is in pixels. The model keeps the crop.",
)


def crop_step(text: str) -> dict[str, Any]:
    """Parse the value of ``--crop`` into a feature step."""
    from radpl._utils.checks import check_choice
    from radpl.features.chains import make_stage
    from radpl.features.crop import SIDES

    margins: dict[str, Any] = {}
    with at("--crop"):
        for part in text.split(","):
            side, _, margin = (each.strip() for each in part.rpartition("="))
            if side:
                check_choice("side", side, SIDES)
            elif "," in text:
                raise RadplError(f"name the side of each margin in '{text}', as in top=5%,bottom=10%")
            margins |= dict.fromkeys([side] if side else SIDES, _margin(margin))
        step: dict[str, Any] = {"crop": margins}
        make_stage(step)  # checks the margins
    return step


def _margin(text: str) -> float:
    """Parse a percentage, a fraction or a number of pixels."""
    try:
        number = float(text.removesuffix("%").removesuffix("px"))
    except ValueError:
        raise RadplError(f"a margin is a percentage such as 10%, or a number of pixels, not '{text}'") from None
    if not text.endswith("%"):
        return int(number) if number.is_integer() else number
    if number >= 100:
        raise RadplError(f"a margin of {text} leaves nothing")
    return number / 100
