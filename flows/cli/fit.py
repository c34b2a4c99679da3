"""`radpl fit`: train on a whole data set, and say what looks wrong in it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flows._utils.console import say
from flows.cli import options as shared
from flows.workspace import Workspace
from radpl.errors import RadplError

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

    from radpl.datasets import Dataset


@click.command()
@click.argument("paths", nargs=-1, required=True, type=Path)
@click.option("-o", "--output", type=Path, help="The model file to write; needed unless you --register.")
@click.option("--method", help=f"{shared.METHOD_HELP}.  [default: radpl-auto on images, else radpl]")
@click.option("--unlabelled", "--unlabeled", type=Path, help="A pile to learn from too; alone it means --auto.")
@click.option("--given-split", is_flag=True, help="Train on the set's own training part, and score on its test part.")
@click.option("--register", metavar="NAME@ALIAS", help="Log the model to MLflow, and register it.")
@click.option("--report", type=Path, metavar="PAGE.html", help="Write a page with the suspects and the duplicates.")
@click.option(
    "--suspects",
    "n_suspects",
    type=click.IntRange(0),
    help="List this many of the most suspect samples.  [default: a few that look wrong]",
)
@shared.training
@shared.reading
def fit(
    paths: tuple[Path, ...],
    output: Path | None,
    method: str | None,
    unlabelled: Path | None,
    given_split: bool,
    register: str | None,
    report: Path | None,
    n_suspects: int | None,
    auto: bool,
    network: str | None,
    dask: str | None,
    features: str | None,
    atoms: int | None,
    assignments: tuple[str, ...],
    tune: bool,
    robust: bool,
    seed: int,
    **options: Any,
) -> None:
    """Train on a whole data set, and save the model.

    Each of PATHS is a folder or archive of images, a file of arrays, a table, or the CSV of `radpl predict` or `radpl
    suggest`. The model includes its feature stages. On images it is --auto, unless you name a --method, --features,
    --atoms or a setting to --set.
    """
    from flows.cli.fit_findings import review, show_findings, show_own_split
    from flows.config.network_choice import check_network_use, settings_with, steps_with
    from flows.run.extraction import extracting_on
    from flows.run.new_samples import read_pile_for
    from flows.workspace.lineage import lineage_of
    from radpl.evaluation.findings import Findings
    from radpl.evaluation.splits import GivenSplit, without_guesses
    from radpl.model.files import save_model
    from radpl.model.methods import AUTO
    from radpl.model.training import Recipe, takes_pile, train_on, usual_steps
    from radpl.storage.record import Record

    if not (output or register):
        raise click.UsageError("Missing option '-o' / '--output', or else '--register'.")
    auto = auto or bool(unlabelled and not method)
    names = shared.method_names((method,) if method else (), features, network, auto=auto)
    name, settings = _method(names, assignments, atoms, robust=robust)
    classifier = _classifier(name, settings, atoms, seed)
    if unlabelled and not takes_pile(classifier):
        raise RadplError(f"{name} cannot learn from --unlabelled; --auto and --method radpl-kernel can")
    shared.check_outputs([*paths, *filter(None, [unlabelled])], model=output, report=report)
    steps = steps_with(network, _steps(features, colour=bool(options["colour"])))
    if register:
        from flows.release.registration import Registration

        registration = Registration.open(register)
    whole = dataset = _read(paths, shared.given(options))
    if given_split:
        train, test = next(GivenSplit(whole.parts).split(groups=whole.groups))
        split = train, without_guesses(test, whole.is_guess)
        dataset = whole.subset(train)
    elif whole.is_test is not None and 0 < (count := whole.is_test.sum()) < len(whole):
        say(f"warning: it trains on the {count} test and validation samples too; --given-split holds them out")
    pile = read_pile_for(dataset, unlabelled, shared.given(options)) if unlabelled else None
    if dataset.images is not None:
        if not (method or features or atoms or assignments):
            auto = True
            name, settings = _method((AUTO,), assignments, atoms, robust=robust)
            classifier = _classifier(name, settings, atoms, seed)
        settings = settings_with(network, name, settings, steps)
        classifier.set_params(**settings)
        if not (method or auto or features or network):
            say(shared.AUTO_TIP)
    check_network_use(network, steps, [settings])
    if steps is None:
        steps = usual_steps(classifier, dataset)
    with extracting_on(dask):
        training = train_on(dataset, Recipe(classifier, steps, tune, seed), pile)
        findings = Findings.of(training)
        lineage = lineage_of(Workspace.find(), [*paths, *filter(None, [unlabelled])])
        model = training.model.recording(Record(lineage, list(filter(None, [findings.measurement]))))
        if output:
            save_model(model.estimator, output)
        show_findings(training, dataset, findings)
        if given_split:
            show_own_split(training, whole, *split)
    if output:
        click.echo(f"Saved {output}, with {training.tuned}" if training.tuned else f"Saved {output}")
    if register:
        click.echo(registration.complete(paths, findings, model))
    review(" + ".join(path.resolve().name for path in paths), dataset, findings, n_suspects, report)


def _method(
    names: tuple[str, ...], assignments: tuple[str, ...], atoms: int | None, *, robust: bool
) -> tuple[str, dict[str, Any]]:
    methods = shared.method_settings(names, assignments, robust=robust)
    if len(methods) > 1:
        raise RadplError(
            f"--auto is the method radpl-auto, so it cannot go with --method {names[-1]}; give one of them"
        )
    shared.note_unused_atoms(methods, atoms)
    return next(iter(methods.items()))


def _steps(features: str | None, *, colour: bool) -> list[Any] | None:
    from radpl.features.chains import make_stage
    from radpl.features.imported import are_storable

    if not features:
        return None
    steps = shared.parse_features(features, colour=colour)
    if not are_storable([make_stage(step) for step in steps]):
        raise RadplError(
            "a stage that is named by import path cannot be saved without pickle; it can be used with `radpl evaluate`"
        )
    return steps


def _classifier(name: str, settings: dict[str, Any], atoms: int | None, seed: int) -> "BaseEstimator":
    from radpl.model.files import is_storable
    from radpl.model.methods import make_classifier

    classifier = make_classifier(name, settings, {"n_atoms": atoms, "random_state": seed, "probability": True})
    if not is_storable(classifier):
        raise RadplError(f"{name} cannot be saved without pickle; it can be used with `radpl evaluate`")
    return classifier


def _read(paths: tuple[Path, ...], options: dict[str, Any]) -> "Dataset":
    from radpl.datasets import load_dataset
    from radpl.datasets.several import as_one, load_one_of_several

    datasets = []
    for path in paths:
        datasets.append(load_dataset(path, **options) if len(paths) == 1 else load_one_of_several(path, options))
        say(f"{path}: {datasets[-1].summary()}")
    if len(paths) == 1:
        return datasets[0]
    whole = as_one(paths, datasets)
    say(f"Together: {whole.summary()}")
    return whole
