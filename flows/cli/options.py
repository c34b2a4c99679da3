"""Flags that several commands share, and what their values mean."""

import json
import os
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from flows._utils.console import say
from radpl.errors import RadplError

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
METHOD_HELP = (
    "radpl, radpl-kernel, radpl-auto, radpl-anomaly, dpl, src, ksvd, dksvd, lcksvd1, lcksvd2, dlsi, copar, fddl, "
    "lrsdl, addl, ridge, svm, nn, rbf-svm, kernel-ridge, logistic"
)
AUTO_TIP = (
    "Tip: --auto also chooses the features. On photographs it is far more accurate than the raw pixels used here."
)


def together(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


reading = together(
    click.option(
        "--label-pattern",
        metavar="REGEX",
        help="Images: take each label from the file name, as this pattern's first group.",
    ),
    click.option(
        "--label-level",
        type=int,
        help="Images: how many levels of folders make up a class's name. 1 is the top folders, and -1 the innermost.",
    ),
    click.option(
        "--label-table",
        multiple=True,
        metavar="FILE",
        help="Images: a table that lists their labels, or 'none' to ignore any.",
    ),
    click.option("--skip-bad", is_flag=True, default=None, help="Images: skip those that are damaged or missing."),
    click.option(
        "--keep-conflicts", is_flag=True, default=None, help="Images: keep a file that is in two classes, in both."
    ),
    click.option(
        "--exact-labels",
        is_flag=True,
        default=None,
        help="Take every label as a class, even if it looks like several labels, a stray spelling or a placeholder.",
    ),
    click.option(
        "--groups",
        metavar="REGEX|COLUMN",
        help="Samples of one group, such as one person, stay on the same side of every split. "
        "The group is found by a pattern in the file's path, or read from a column or variable.",
    ),
    click.option("--exclude", multiple=True, metavar="GLOB", help="Images: files or folders to leave out."),
    click.option("--colour", "--color", is_flag=True, default=None, help="Images: keep the colour channels."),
    click.option("--data-key", metavar="NAME", help="Arrays: the variable that holds the samples."),
    click.option("--label-key", metavar="NAME", help="Arrays: the variable that holds the labels."),
    click.option(
        "--samples-in",
        type=click.Choice(["rows", "columns"]),
        help="Arrays: whether the samples lie along the first axis (rows) or the last (columns).",
    ),
    click.option(
        "--image-shape",
        metavar="HxW",
        help="Arrays and tables: read each sample as an image of this size, or 'none' if they are not images.",
    ),
    click.option(
        "--label-column",
        metavar="COLUMN",
        help="Tables and matrices: the column of labels, as 'first', 'last', a heading, or a number from 1.",
    ),
    click.option("--header/--no-header", default=None, help="Tables: whether the first row holds the headings."),
    click.option(
        "--encoding", help="The text encoding of a table, or of the file names in an archive, such as cp1252."
    ),
    click.option("--delimiter", help="Tables: the character between columns, or 'tab'."),
    click.option("--decimal", type=click.Choice([".", ","]), help="Tables: the decimal mark."),
)
network = click.option(
    "--network",
    metavar="NAME",
    help="The pretrained network for --auto, for --anomaly and for the stages embed and candidates: "
    "dinov2-small, dinov2-base, efficientnet-lite0, siglip2-base, hf:OWNER/NAME, or a folder of weights. "
    "--auto takes several, joined by +.",
)


def _use_device(context: click.Context, option: click.Parameter, device: str | None) -> None:
    """Name the device in the environment while the command runs, so that its worker processes use it too."""
    if device is None:
        return
    from radpl.features.networks.pytorch.devices import DEVICE_VARIABLE, check_device

    check_device(device)
    before = os.environ.get(DEVICE_VARIABLE, "")
    context.call_on_close(partial(os.environ.update, {DEVICE_VARIABLE: before}))
    os.environ[DEVICE_VARIABLE] = device


device = click.option(
    "--device",
    metavar="DEVICE",
    callback=_use_device,
    expose_value=False,
    help="Where the network runs: cpu, cuda, cuda:NUMBER, mps, or torch for PyTorch on the best of those.  "
    "[default: a GPU if there is one and the network needs PyTorch, and otherwise cpu]",
)


def _parse_descriptions(context: click.Context, option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    descriptions: dict[str, str] = {}
    for pair in pairs:
        label, _, text = map(str.strip, pair.partition("="))
        if not (label and text):
            raise RadplError(f"--describe takes LABEL=TEXT, such as 'n7=a spider monkey', not '{pair}'")
        if descriptions.setdefault(label, text) != text:
            raise RadplError(f"--describe gives two texts for '{label}'")
    return descriptions


describe = click.option(
    "--describe",
    "descriptions",
    multiple=True,
    metavar="LABEL=TEXT",
    callback=_parse_descriptions,
    help="Say what a label means, for a network that reads text, such as siglip2-base. May be repeated.  "
    "[default: the label itself]",
)
dask = click.option("--dask", metavar="ADDRESS", help="Run the work on Dask: 'local', or a scheduler's address.")
training = together(
    click.option(
        "--auto",
        is_flag=True,
        help="Choose the features and the kernel that suit the training samples. This is the method radpl-auto.",
    ),
    network,
    device,
    describe,
    click.option(
        "--features",
        metavar="STAGES",
        help="The stages that extract features, such as pixels:32, embed, embed:NETWORK.onnx, "
        "illumination,random_faces:504 or pyramid:levels=3,pca:500; a transformer's import path; or none. "
        "By default, every method but radpl-auto gets images as 32×32 pixels.",
    ),
    dask,
    click.option("--atoms", type=click.IntRange(1), help="The number of dictionary atoms per class.  [default: 15]"),
    click.option(
        "--set",
        "assignments",
        multiple=True,
        metavar="[METHOD.]KEY=VALUE",
        help="Change a setting of the classifier. May be repeated.",
    ),
    click.option("--tune", is_flag=True, help="Choose settings by cross-validation on the training samples."),
    click.option("--robust", is_flag=True, help="RA-DPL: correct the labels that look wrong, and leave out outliers."),
    click.option(
        "--seed",
        type=click.IntRange(0, 2**31 - 1),
        default=0,
        show_default=True,
        help="The random seed of the splits and the fits.",
    ),
)


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Return the reading options that the user set."""
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in options.items()
        if value not in (None, ())
    }


def parse_value(text: str) -> Any:
    """Parse a setting's value as YAML, except that ``16x12`` is a list of sizes and ``none`` is None."""
    from ruamel.yaml import YAML, YAMLError

    if re.fullmatch(r"\d+(x\d+)+", text):
        return [int(side) for side in text.split("x")]
    try:
        return None if text.lower() == "none" else YAML(typ="safe", pure=True).load(text)
    except YAMLError:
        return text


def parse_features(text: str, *, colour: bool) -> list[Any]:
    """Parse the value of ``--features`` into a list of stages with their settings.

    Stages are joined by commas, and each is ``name[:value][:key=value]…``. A bare value sets the first argument. A list
    of values goes in square brackets. A ``key=value`` after a comma belongs to the stage before it.
    """
    from inspect import Parameter, signature

    from radpl.features.chains import make_stage, stage_class

    if text in ("none", "raw"):
        return []
    with_settings_attached = re.sub(r", *(?=\w+=)", ":", text)
    stage_texts = re.split(r"[,+](?![^\[]*\])", with_settings_attached)  # not inside square brackets
    steps: list[Any] = []
    for stage_text in stage_texts:
        name, *arguments = re.split(r"(?<![:=]hf):", stage_text.strip())  # hf:owner/name is one value
        known = list(signature(stage_class(name)).parameters.values())
        settings = {"colour": True} if colour and any(each.name == "colour" for each in known) else {}
        for argument in arguments:
            key, _, value = argument.rpartition("=")
            if not key and (not known or known[0].kind is Parameter.KEYWORD_ONLY):
                raise RadplError(f"--features: name the setting in '{stage_text}', as {name}:KEY=VALUE")
            settings[key or known[0].name] = parse_value(value)
        steps.append({name: settings})
        make_stage(steps[-1])  # checks the settings
    return steps


def method_names(named: tuple[str, ...], features: str | None, network: str | None, *, auto: bool) -> tuple[str, ...]:
    """Return the methods to run. ``--network`` without a method or features implies ``--auto``."""
    if auto or (network and not named and not features):
        return ("radpl-auto", *named)
    return named or ("radpl",)


def with_descriptions(
    assignments: tuple[str, ...], descriptions: dict[str, str], network: str | None
) -> tuple[str, ...]:
    """Return the values of ``--set``, with one more that stands for those of ``--describe``."""
    if not descriptions:
        return assignments
    keys = {assignment.partition("=")[0].rpartition(".")[2] for assignment in assignments}
    if "descriptions" in keys:
        raise RadplError("give the descriptions either with --describe or with --set, and not with both")
    if not network and "network" not in keys:
        raise RadplError("--describe needs a network that reads text, such as --network dinov2-small+siglip2-base")
    return (*assignments, f"descriptions={json.dumps(descriptions, ensure_ascii=False)}")


def note_unused_atoms(settings: dict[str, dict[str, Any]], atoms: int | None) -> None:
    """Tell the user about each method that ignores ``--atoms``."""
    from radpl.model.methods import find_method

    for method, own in settings.items():
        if atoms and "n_atoms" in find_method(method).settings and "n_atoms" not in own:
            say(f"{method} ignores --atoms and keeps an atom per sample; limit it with --set {method}.n_atoms={atoms}")


def check_exist(paths: Iterable[Path]) -> None:
    """Raise an error that names the first of these paths that does not exist."""
    for path in paths:
        if not path.expanduser().exists():
            raise RadplError(f"{path}: no such file or folder")


def check_outputs(inputs: Sequence[Path], **outputs: Path | None) -> None:
    """Refuse, before any work, an output that cannot be written or would replace a file that radpl did not write.

    Each keyword is the output's kind: ``model``, ``report`` or ``export``.
    """
    from radpl._utils.own_files import check_replaceable

    taken = {data.resolve(): "the data set itself" for data in inputs}
    for kind, path in outputs.items():
        if path is None:
            continue
        # A hard link to an input has a path of its own, and is still that input.
        same_inputs = [data for data in inputs if path.exists() and data.exists() and path.samefile(data)]
        target = same_inputs[0] if same_inputs else path
        problem = "a folder" if path.is_dir() else taken.get(target.resolve())
        if problem:
            raise RadplError(f"{path} is {problem}; name a file for the {kind}")
        check_replaceable(path, kind)
        parent = next(filter(Path.exists, path.resolve().parents))
        if not parent.is_dir():
            raise RadplError(f"{path} cannot be written, since {parent} is a file")
        taken[path.resolve()] = f"the {kind}'s file"


def method_settings(
    methods: tuple[str, ...], assignments: tuple[str, ...], *, robust: bool
) -> dict[str, dict[str, Any]]:
    """Return each method's settings from ``--set``. A key that names no method goes to every method that has it."""
    from radpl._utils.checks import arguments
    from radpl.errors import unknown_name
    from radpl.model.methods import canonical_method, find_method

    settings: dict[str, dict[str, Any]] = {canonical_method(name): {} for name in methods}
    known = {name: arguments(find_method(name).estimator) for name in settings}
    if robust:
        assignments = (*assignments, "robust=true")
    for assignment in assignments:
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
