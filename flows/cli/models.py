"""The commands that work in any folder: evaluate, fit and predict."""

import json
from pathlib import Path
from typing import Any

import click

from flows.cli.options import given, method_settings, parse_features, reading, training
from flows.console import say, show_table
from radpl.errors import RadplError, at

METHOD_HELP = (
    "radpl, radpl-kernel, radpl-auto, dpl, src, ksvd, dksvd, lcksvd1, lcksvd2, dlsi, copar, fddl, lrsdl, addl, "
    "ridge, svm, nn, rbf-svm, kernel-ridge, logistic"
)


AUTO_TIP = "Tip: --auto chooses the features too, which on photographs is far more accurate than these plain pixels."


def _methods(named: tuple[str, ...], *, auto: bool) -> tuple[str, ...]:
    return ("radpl-auto", *named) if auto else named or ("radpl",)


def _note_unused_atoms(settings: dict[str, dict[str, Any]], atoms: int | None) -> None:
    from radpl.methods import find_method

    for method, own in settings.items():
        if atoms and "n_atoms" in find_method(method).settings and "n_atoms" not in own:
            say(f"{method} keeps an atom a sample whatever --atoms says; `--set {method}.n_atoms={atoms}` limits it")


@click.command()
@click.argument("path", type=Path)
@click.option(
    "--method", "methods", multiple=True, help=f"May be repeated: {METHOD_HELP}, or an import path.  [default: radpl]"
)
@click.option("--train-per-class", type=float, default=0.5, show_default=True, help="A count, or a share below 1.")
@click.option("--splits", type=click.IntRange(1), default=10, show_default=True)
@click.option("--per-split", is_flag=True, help="Fit label-free feature stages inside each training split too.")
@click.option("--corrupt", metavar="KIND:LEVEL[:SIDE]", help="noise, occlusion, outliers or labels; train or test.")
@click.option("--name", help="The MLflow experiment.  [default: the file's name]")
@click.option("--register", metavar="NAME@ALIAS", help="Register the first method's model.")
@click.option("--keep-models", type=click.Choice(["all", "first", "none"]), default="all", show_default=True)
@click.option("--dask", metavar="ADDRESS", help="'local', or a scheduler's address.")
@click.option("--force", is_flag=True, help="Fit everything again and log new runs, even if nothing has changed.")
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
@training
@reading
def evaluate(
    path: Path,
    methods: tuple[str, ...],
    train_per_class: float,
    splits: int,
    per_split: bool,
    corrupt: str | None,
    name: str | None,
    register: str | None,
    keep_models: str,
    dask: str | None,
    force: bool,
    as_json: bool,
    auto: bool,
    features: str | None,
    atoms: int | None,
    assignments: tuple[str, ...],
    tune: bool,
    robust: bool,
    seed: int,
    **options: Any,
) -> None:
    """Compare methods on random splits of a data set, tracked in MLflow."""
    from flows.servers.prefect_server import prefect_server
    from flows.workspace import Workspace

    if not path.exists():
        raise RadplError(f"{path}: no such file or folder")
    with prefect_server(Workspace.find()) as server_ready:
        from flows.config.schema import Design, Execution
        from flows.results.summary import HEADER, FitsFailed, results_of, shared_protocol
        from flows.run import experiments
        from radpl.datasets import ReadOptions

        settings = method_settings(_methods(methods, auto=auto), assignments, robust=robust)
        _note_unused_atoms(settings, atoms)
        entries = {method: own | {"tune": tune} for method, own in settings.items()}
        next(iter(entries.values()))["register_as"] = register
        corruption = dict(zip(("kind", "level", "side"), corrupt.split(":"), strict=False)) if corrupt else None
        sizes = {"train_per_class": train_per_class, "atoms": atoms, "splits": splits, "seed": seed}
        with at():
            parameters = {
                "design": Design.model_validate(sizes | {"methods": entries, "corruption": corruption}),
                "steps": parse_features(features, colour=bool(options["colour"])) if features else None,
                "reading": ReadOptions.checked(given(options)),
                "execution": Execution.model_validate({"dask": dask, "keep_models": keep_models}),
            }
        server_ready()
        with experiments.calling_flows():
            results = results_of(
                experiments.evaluate, str(path), **parameters, per_split=per_split, name=name, force=force
            )

    if as_json:
        click.echo(json.dumps([result.as_json() for result in results], indent=2))
    else:
        say(shared_protocol(results, findings=False))
        for result in results:
            if lines := result.choice_lines():
                say("\n".join(lines))
        show_table(HEADER, [result.cells() for result in results])
        say("Compare the runs in MLflow with: radpl ui")
    if not (methods or auto or features) and results[0].provenance.image_shape:
        say(AUTO_TIP)
    if any(result.errors for result in results):
        raise FitsFailed(results)


@click.command()
@click.argument("path", type=Path)
@click.option("-o", "--output", type=Path, required=True, help="The model file to write.")
@click.option("--method", help=f"{METHOD_HELP}.  [default: radpl]")
@click.option(
    "--suspects", type=click.IntRange(0), default=5, show_default=True, help="How many suspect samples to list."
)
@training
@reading
def fit(
    path: Path,
    output: Path,
    method: str | None,
    suspects: int,
    auto: bool,
    features: str | None,
    atoms: int | None,
    assignments: tuple[str, ...],
    tune: bool,
    robust: bool,
    seed: int,
    **options: Any,
) -> None:
    """Train on a whole data set, and save the model with its feature stages."""
    from flows.cli.suspects import suspect_lines
    from radpl.datasets import load_dataset
    from radpl.evaluation.feature_set import Samples
    from radpl.evaluation.fitting import fit_model, takes_images
    from radpl.features.recipes import default_steps, describe, joined
    from radpl.methods import make_classifier
    from radpl.model_file import is_storable, save_model

    is_bare = not (method or auto or features)
    methods = method_settings(_methods((method,) if method else (), auto=auto), assignments, robust=robust)
    if len(methods) > 1:
        raise RadplError(f"--auto is the method radpl-auto, so it cannot go with --method {method}; give one of them")
    _note_unused_atoms(methods, atoms)
    ((method, settings),) = methods.items()
    classifier = make_classifier(method, settings, {"n_atoms": atoms, "random_state": seed})
    if not is_storable(classifier):
        raise RadplError(f"{method} cannot be saved without pickle; it can be used with `radpl evaluate`")
    if output.is_dir() or (output.exists() and path.exists() and output.samefile(path)):
        raise RadplError(
            f"{output} is {'a folder' if output.is_dir() else 'the data set itself'}; name a file for the model"
        )
    steps = parse_features(features, colour=bool(options["colour"])) if features else None
    dataset = load_dataset(path, **given(options))
    say(f"{path}: {dataset.summary()}")
    if is_bare and dataset.images is not None:
        say(AUTO_TIP)
    if steps is None:
        steps = [] if takes_images(classifier) else default_steps(dataset)
    model = fit_model(classifier, steps, Samples(dataset.samples, dataset.target, colour=dataset.is_colour), tune, seed)
    stages, classifier = model.stages, model.classifier
    if stages or dataset.images is None:
        say("\n".join([f"Features: {describe(stages)}", *(note for stage in stages for note in stage.notes())]))
    if model.chooser:
        click.echo(model.chooser.summary())
    for caveat in classifier.caveats():
        say(f"warning: {caveat}")
    if dataset.columns:
        classifier.input_columns_ = dataset.columns
    save_model(joined(stages, classifier), output)
    click.echo(f"Saved {output}, with {model.chosen}" if model.chosen else f"Saved {output}")
    for line in suspect_lines(classifier, model.X, dataset, suspects):
        click.echo(line)


@click.command()
@click.argument("model")
@click.argument("paths", nargs=-1, required=True, type=Path)
@reading
def predict(model: str, paths: tuple[Path, ...], **options: Any) -> None:
    """Label images or features, as CSV. MODEL is a file, or a models:/ or runs:/ address."""
    from flows.cli.labelling import label_files
    from flows.workspace import Workspace
    from radpl.model_file import load_model
    from radpl.report.export import csv_text

    if model.startswith(("models:/", "runs:/")):
        from flows.tracking.models import download_model

        loaded = download_model(Workspace.find(), model)
    else:
        loaded = load_model(model)
    rows = [row for path in paths for row in label_files(loaded, path, given(options))]
    click.echo(csv_text([("sample", "label"), *rows]), nl=False)


COMMANDS = (evaluate, fit, predict)
