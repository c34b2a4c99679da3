"""Flags that several commands share, and what their values mean."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from flows._utils.console import say
from radpl.errors import RadplError

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
METHOD_HELP = (
    "radpl, radpl-kernel, radpl-auto, dpl, src, ksvd, dksvd, lcksvd1, lcksvd2, dlsi, copar, fddl, lrsdl, addl, "
    "ridge, svm, nn, rbf-svm, kernel-ridge, logistic"
)
AUTO_TIP = "Tip: --auto chooses the features too, which on photographs is far more accurate than these plain pixels."


def _together(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


reading = _together(
    click.option(
        "--label-pattern", metavar="REGEX", help="Images: the label is this pattern's first group in the file name."
    ),
    click.option("--label-level", type=int, help="Images: how many folder levels name a class."),
    click.option("--label-table", multiple=True, metavar="FILE", help="Images: the table of their labels, or 'none'."),
    click.option("--skip-bad", is_flag=True, default=None, help="Images: go on without the damaged or missing ones."),
    click.option(
        "--groups", metavar="REGEX|COLUMN", help="What to keep on one side of every split, such as a subject."
    ),
    click.option("--exclude", multiple=True, metavar="GLOB", help="Images: files or folders to leave out."),
    click.option("--colour", "--color", is_flag=True, default=None, help="Images: keep the colour channels."),
    click.option("--data-key", metavar="NAME", help="Arrays: the variable with the samples."),
    click.option("--label-key", metavar="NAME", help="Arrays: the variable with the labels."),
    click.option("--samples-in", type=click.Choice(["rows", "columns"]), help="Arrays: first axis or last."),
    click.option("--image-shape", metavar="HxW", help="Arrays and tables: the image that a sample is, or 'none'."),
    click.option(
        "--label-column", metavar="COLUMN", help="Tables and matrices: first, last, a heading or a number from 1."
    ),
    click.option("--header/--no-header", default=None, help="Tables: whether the first row is headings."),
    click.option("--encoding", help="Of a table, or of the names in an archive: such as cp1252."),
    click.option("--delimiter", help="Tables: a character, or 'tab'."),
    click.option("--decimal", type=click.Choice([".", ","]), help="Tables: the decimal mark."),
)
network = click.option(
    "--network",
    metavar="NAME",
    help="For --auto and the stages embed and candidates: dinov2-small, dinov2-base, efficientnet-lite0, or a folder.",
)
dask = click.option("--dask", metavar="ADDRESS", help="Run the work on Dask: 'local', or a scheduler's address.")
training = _together(
    click.option(
        "--auto",
        is_flag=True,
        help="Choose the features and the kernel from the training samples: the method radpl-auto.",
    ),
    network,
    click.option(
        "--features",
        metavar="STAGES",
        help="Stages, such as pixels:32, embed, embed:NETWORK.onnx, illumination,random_faces:504 or "
        "pyramid:levels=3,pca:500; a transformer's import path; or none. "
        "Without it, any method but radpl-auto gets images as 32×32 pixels.",
    ),
    dask,
    click.option("--atoms", type=click.IntRange(1), help="Atoms per class.  [default: 15]"),
    click.option(
        "--set", "assignments", multiple=True, metavar="[METHOD.]KEY=VALUE", help="A setting of the classifier."
    ),
    click.option("--tune", is_flag=True, help="Choose settings by cross-validation inside the training samples."),
    click.option("--robust", is_flag=True, help="RA-DPL: mend wrong labels and leave outliers out."),
    click.option(
        "--seed", type=click.IntRange(0, 2**31 - 1), default=0, show_default=True, help="Of the splits and the fits."
    ),
)


def given(options: dict[str, Any]) -> dict[str, Any]:
    """The reading options that were set."""
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in options.items()
        if value not in (None, ())
    }


def parse_value(text: str) -> Any:
    from ruamel.yaml import YAML, YAMLError

    if re.fullmatch(r"\d+(x\d+)+", text):
        return [int(side) for side in text.split("x")]
    try:
        return None if text.lower() == "none" else YAML(typ="safe", pure=True).load(text)
    except YAMLError:
        return text


def parse_features(text: str, *, colour: bool) -> list[Any]:
    """``name[:value][:key=value]…`` for each stage, joined by commas; a bare value sets the first argument.

    A list of values goes in square brackets. A ``key=value`` after a comma belongs to the stage before it.
    """
    from inspect import Parameter, signature

    from radpl.features.chains import make_stage, stage_class

    steps: list[Any] = []
    for part in () if text in ("none", "raw") else re.split(r"[,+](?![^\[]*\])", re.sub(r", *(?=\w+=)", ":", text)):
        name, *arguments = part.strip().split(":")
        known = list(signature(stage_class(name)).parameters.values())
        settings = {"colour": True} if colour and any(each.name == "colour" for each in known) else {}
        for argument in arguments:
            key, _, value = argument.rpartition("=")
            if not key and (not known or known[0].kind is Parameter.KEYWORD_ONLY):
                raise RadplError(f"--features: name the setting in '{part}', as {name}:KEY=VALUE")
            settings[key or known[0].name] = parse_value(value)
        steps.append({name: settings})
        make_stage(steps[-1])
    return steps


def method_names(named: tuple[str, ...], features: str | None, network: str | None, *, auto: bool) -> tuple[str, ...]:
    """``--network`` alone is taken for ``--auto``."""
    auto = auto or bool(network and not named and not features)
    return ("radpl-auto", *named) if auto else named or ("radpl",)


def note_unused_atoms(settings: dict[str, dict[str, Any]], atoms: int | None) -> None:
    from radpl.model.methods import find_method

    for method, own in settings.items():
        if atoms and "n_atoms" in find_method(method).settings and "n_atoms" not in own:
            say(f"{method} keeps an atom per sample whatever --atoms says; `--set {method}.n_atoms={atoms}` limits it")


def check_outputs(inputs: Sequence[Path], **outputs: Path | None) -> None:
    """Refuse, before any work, an output that cannot be written or would replace a file that is not ours.

    Each keyword is the output's kind: ``model``, ``report`` or ``export``.
    """
    from radpl._utils.own_files import check_replaceable

    taken = {data.resolve(): "the data set itself" for data in inputs}
    for kind, path in outputs.items():
        if path is None:
            continue
        linked = (data for data in inputs if path.exists() and data.exists() and path.samefile(data))
        if problem := "a folder" if path.is_dir() else taken.get(next(linked, path).resolve()):
            raise RadplError(f"{path} is {problem}; name a file for the {kind}")
        check_replaceable(path, kind)
        if not (parent := next(filter(Path.exists, path.resolve().parents))).is_dir():
            raise RadplError(f"{path} cannot be written, since {parent} is a file")
        taken[path.resolve()] = f"the {kind}'s file"


def method_settings(
    methods: tuple[str, ...], assignments: tuple[str, ...], *, robust: bool
) -> dict[str, dict[str, Any]]:
    """Each method's settings. A bare key goes to every method that has it."""
    from radpl._utils.checks import arguments
    from radpl.errors import unknown_name
    from radpl.model.methods import canonical_method, find_method

    settings: dict[str, dict[str, Any]] = {canonical_method(name): {} for name in methods}
    known = {name: arguments(find_method(name).estimator) for name in settings}
    for assignment in (*assignments, "robust=true") if robust else assignments:
        target, is_assignment, value = assignment.partition("=")
        if not is_assignment:
            raise RadplError(f"--set takes KEY=VALUE, not '{assignment}'")
        method, _, key = target.rpartition(".")
        if method and canonical_method(method) not in settings:
            raise RadplError(f"--set {assignment}: {method} is not among the methods to run")
        chosen = [canonical_method(method)] if method else list(settings)
        takers = [name for name in chosen if key in known[name]]
        if not takers:
            raise RadplError(
                unknown_name(f"setting of {', '.join(chosen)}", key, {key for name in chosen for key in known[name]})
            )
        for name in takers:
            settings[name][key] = parse_value(value)
    return settings
