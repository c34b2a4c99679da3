"""`radpl fit`: train on a whole data set, and say what looks wrong in it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flows.cli import options as shared
from flows.console import say
from radpl.errors import RadplError

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

    from radpl.datasets import Dataset
    from radpl.evaluation.suspects import Suspects
    from radpl.training import Training

LISTED_SUSPECTS = 5


@click.command()
@click.argument("path", type=Path)
@click.option("-o", "--output", type=Path, help="The model file to write; needed unless you --register.")
@click.option("--method", help=f"{shared.METHOD_HELP}.  [default: radpl]")
@click.option("--given-split", is_flag=True, help="Train on the set's own training part, and score on its test part.")
@click.option("--register", metavar="NAME@ALIAS", help="Log the model to MLflow, and register it.")
@click.option("--report", type=Path, metavar="PAGE.html", help="Write a page with the suspects and the duplicates.")
@click.option(
    "--suspects",
    "n_suspects",
    type=click.IntRange(0),
    help=f"List this many of the most suspect samples.  [default: up to {LISTED_SUSPECTS} that look wrong]",
)
@shared.training
@shared.reading
def fit(
    path: Path,
    output: Path | None,
    method: str | None,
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

    PATH is a folder or archive of images, a file of arrays, or a table. The model includes its feature stages.
    """
    from flows.network_choice import check_network_use, settings_with, steps_with
    from flows.run.extraction import extracting_on
    from radpl.datasets import load_dataset
    from radpl.features.chains import default_steps
    from radpl.features.samples import Samples
    from radpl.model_file import save_model
    from radpl.training import Recipe, takes_images, train

    if not (output or register):
        raise click.UsageError("Missing option '-o' / '--output', or else '--register'.")
    names = shared.method_names((method,) if method else (), features, network, auto=auto)
    name, settings = _method(names, assignments, atoms, robust=robust)
    classifier = _classifier(name, settings, atoms, seed)
    shared.check_outputs(path, model=output, report=report)
    steps = steps_with(network, _steps(features, colour=bool(options["colour"])))
    if register:
        from flows.tracking.whole_set import Registration

        registration = Registration.open(register)
    dataset = load_dataset(path, **shared.given(options))
    say(f"{path}: {dataset.summary()}")
    dataset, held_out = _divided(dataset, given_split=given_split)
    if dataset.images is not None:
        settings = settings_with(network, name, settings, steps)
        classifier.set_params(**settings)
        if not (method or auto or features or network):
            say(shared.AUTO_TIP)
    check_network_use(network, steps, [settings])
    if steps is None:
        steps = [] if takes_images(classifier) else default_steps(dataset)
    samples = Samples(dataset.samples, dataset.target, colour=dataset.is_colour, origin=dataset.as_training_set)
    with extracting_on(dask):
        training = train(samples, Recipe(classifier, steps, tune, seed))
        _describe(training, dataset)
        if held_out is not None:
            accuracy = training.model.score(held_out.samples, held_out.target)
            click.echo(f"Accuracy on the set's own {len(held_out)} held-out samples: {accuracy:.1%}")
    if output:
        save_model(training.model.estimator, output)
        click.echo(f"Saved {output}, with {training.tuned}" if training.tuned else f"Saved {output}")
    if register:
        click.echo(registration.complete(path, training))
    _review(path, dataset, training, n_suspects, report)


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
    from radpl.methods import make_classifier
    from radpl.model_file import is_storable

    classifier = make_classifier(name, settings, {"n_atoms": atoms, "random_state": seed, "probability": True})
    if not is_storable(classifier):
        raise RadplError(f"{name} cannot be saved without pickle; it can be used with `radpl evaluate`")
    return classifier


def _divided(dataset: "Dataset", *, given_split: bool) -> "tuple[Dataset, Dataset | None]":
    """The samples to train on, and those to score on."""
    from radpl.evaluation.splits import GivenSplit

    if given_split:
        train, test = next(GivenSplit(dataset.parts).split(groups=dataset.groups))
        return dataset.subset(train), dataset.subset(test)
    if dataset.is_test is not None and 0 < (count := dataset.is_test.sum()) < len(dataset):
        say(f"warning: it trains on the {count} test and validation samples too; --given-split holds them out")
    return dataset, None


def _describe(training: "Training", dataset: "Dataset") -> None:
    from radpl.features.chains import describe

    stages = training.model.stages
    if stages or dataset.images is None:
        say("\n".join([f"Features: {describe(stages)}", *(note for stage in stages for note in stage.notes())]))
    if training.chooser:
        click.echo(training.chooser.summary())
    for caveat in training.caveats():
        say(f"warning: {caveat}")


def _review(path: Path, dataset: "Dataset", training: "Training", n_suspects: int | None, report: Path | None) -> None:
    from radpl.evaluation.suspects import Suspects

    is_listed = n_suspects != 0 and hasattr(training.model.classifier, "robust")
    if not (is_listed or report):
        return
    suspects = Suspects.of(training, dataset.target)
    if is_listed:
        _list_suspects(suspects, dataset, n_suspects)
    if report:
        from radpl.report.training import write_training_page

        write_training_page(report, path.resolve().name, dataset, training, suspects)
        say(f"The report is {report}")


def _list_suspects(suspects: "Suspects", dataset: "Dataset", count: int | None) -> None:
    click.echo(suspects.verdict())
    rows = suspects.faults()[:LISTED_SUSPECTS] if count is None else suspects.ranking()[:count]
    if len(rows):
        click.echo("The most suspect, with the probability that each belongs to its class:")
    for row in rows:
        remarks = "; ".join(filter(None, [str(dataset.target[row]), suspects.doubt(row)]))
        click.echo(f"  {suspects.trust[row]:.3f}  {dataset.names[row]}  ({remarks})")
