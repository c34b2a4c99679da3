"""`radpl fit`: train a model on a whole data set, and say what looks wrong in that set."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flows._utils.console import say
from flows.cli import options as shared
from flows.cli.crop import crop_option, crop_step
from flows.cli.fit_detector import detector_options, review_good_images, show_detector
from flows.workspace import Workspace
from radpl.errors import RadplError

if TYPE_CHECKING:
    import numpy as np
    from sklearn.base import BaseEstimator

    from flows.release.registration import Registration
    from radpl.datasets import Dataset
    from radpl.model.training import Recipe


@click.command()
@click.argument("paths", nargs=-1, required=True, type=Path)
@click.option("-o", "--output", type=Path, help="The model file to write. Required unless you use --register.")
@click.option(
    "--method", help=f"The classifier: {shared.METHOD_HELP}.  [default: radpl-auto on images, otherwise radpl]"
)
@click.option(
    "--unlabelled",
    "--unlabeled",
    type=Path,
    help="Also learn from the unlabelled samples at this path. Without --method, this implies --auto.",
)
@click.option(
    "--given-split", is_flag=True, help="Train on the set's own training part, and measure accuracy on its test part."
)
@click.option("--register", metavar="NAME@ALIAS", help="Log the model to MLflow, and register it under this name.")
@click.option(
    "--report", type=Path, metavar="PAGE.html", help="Write a page that shows suspect labels, duplicates and heat maps."
)
@click.option(
    "--suspects",
    "n_suspects",
    type=click.IntRange(0),
    help="List this many of the samples whose labels are most likely wrong.  [default: up to 5 that look wrong]",
)
@click.option(
    "-v", "--verbose", is_flag=True, help="Also print the details, such as each candidate's accuracy and the settings."
)
@detector_options
@crop_option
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
    verbose: bool,
    anomaly: bool,
    defective: tuple[Path, ...],
    false_alarms: float | None,
    crop: str | None,
    auto: bool,
    network: str | None,
    descriptions: dict[str, str],
    dask: str | None,
    features: str | None,
    atoms: int | None,
    assignments: tuple[str, ...],
    tune: bool,
    robust: bool,
    seed: int,
    **options: Any,
) -> None:
    """Train a model on labelled data, and save it.

    Each of PATHS is a folder or archive of images, a file of arrays, a table, or the CSV of `radpl label`, `predict`
    or `suggest`. There may also be a folder or archive for each class. On images, the features are chosen for you
    (--auto), unless you use --method, --features, --atoms or --set. The saved model extracts its own features, so it
    takes new samples in the same form. With --anomaly, PATHS hold images of good parts, or MVTec's folders.
    """
    from flows.cli import fit_output
    from flows.run.extraction import extracting_on
    from flows.run.new_samples import read_unlabelled_for
    from flows.workspace.lineage import lineage_of
    from radpl.datasets.combine import for_training
    from radpl.evaluation.tasks import CLASSIFICATION, task_of_method
    from radpl.model.files import save_model
    from radpl.model.training import train_on
    from radpl.storage.record import Record

    if not (output or register):
        raise click.UsageError("Missing option '-o' / '--output', or else '--register'.")
    input_paths = [*paths, *defective, *filter(None, [unlabelled])]
    shared.check_outputs(input_paths, model=output, report=report)
    cropping = [] if crop is None else [crop_step(crop)]
    assignments = shared.with_descriptions(assignments, descriptions, network)
    flags = MethodFlags(method, auto, network, features, atoms, assignments, robust, tune, seed, bool(unlabelled))
    if anomaly or defective or false_alarms is not None:
        flags = flags.for_detector(false_alarms)
    registration = _open_registration(register) if register else None

    reading = shared.given(options)
    task = task_of_method(flags.method) if flags.method else CLASSIFICATION
    whole = task.read_to_train(paths, reading, say, defective)
    split = _own_split(whole, is_wanted=given_split or (task.keeps_test_part and whole.has_own_split))
    dataset = whole.subset(split[0]) if split else for_training(whole, reading, say)

    method = flags.method_for(dataset)
    recipe = flags.recipe(method, dataset, colour=bool(options["colour"]))
    if cropping and dataset.images is None:
        raise RadplError("--crop cuts images, and these samples are the rows of an array or a table")
    recipe = replace(recipe, steps=[*cropping, *recipe.steps])
    unlabelled_samples = read_unlabelled_for(dataset, unlabelled, reading) if unlabelled else None

    with extracting_on(dask):
        training = train_on(dataset, recipe, unlabelled_samples)
        findings = task.findings(training)
        lineage = lineage_of(Workspace.find(), input_paths)
        model = training.model.recording(Record(lineage, [findings.measurement] if findings.measurement else []))
        if output:
            save_model(model.estimator, output)
        if task is CLASSIFICATION:
            fit_output.show_training(method, findings, verbose=verbose)
            fit_output.show_accuracy(findings, whole, split, verbose=verbose)
        else:
            show_detector(findings, whole.subset(split[1]) if split else None)

    if output:
        click.echo(f"Saved {output}")
    if registration:
        click.echo(registration.complete([*paths, *defective], findings, model))
    if task is CLASSIFICATION:
        fit_output.review_labels(paths, dataset, findings, n_suspects, report, verbose=verbose)
    else:
        review_good_images(paths, dataset, findings, n_suspects, report)
    fit_output.show_next_command(dataset, output, unlabelled)


@dataclass(frozen=True)
class MethodFlags:
    """The flags of `radpl fit` that decide what is trained."""

    method: str | None
    auto: bool
    network: str | None
    features: str | None
    atoms: int | None
    assignments: tuple[str, ...]
    robust: bool
    tune: bool
    seed: int
    has_unlabelled: bool

    def for_detector(self, false_alarms: float | None) -> "MethodFlags":
        """Return these flags with the method radpl-anomaly, and with a rate of false alarms if one is given."""
        from radpl.estimators.anomaly import check_false_alarms
        from radpl.model.methods import ANOMALY, canonical_method

        if self.auto or self.atoms or (self.method and canonical_method(self.method) != ANOMALY):
            other = "--auto" if self.auto else "--atoms" if self.atoms else f"--method {self.method}"
            raise RadplError(
                f"--anomaly, --defective and --false-alarms are for the method {ANOMALY}, and cannot go with {other}"
            )
        if false_alarms is None:
            return replace(self, method=ANOMALY)
        check_false_alarms("--false-alarms", false_alarms)
        return replace(self, method=ANOMALY, assignments=(*self.assignments, f"false_alarms={false_alarms}"))

    def method_for(self, dataset: "Dataset") -> str:
        """Return the name of the method to train: the one that the flags ask for, or the default for this set."""
        from radpl.model.methods import AUTO, canonical_method

        if self.method:
            name = canonical_method(self.method)
            if self.auto and name != AUTO:
                raise RadplError(
                    f"--auto is the method radpl-auto, so it cannot go with --method {self.method}; give one of them"
                )
            return name
        if self.auto or self.has_unlabelled or (self.network and not self.features):
            return AUTO
        if dataset.images is None or self.features:
            return "radpl"
        if self.atoms or self.assignments:
            say(shared.AUTO_TIP)
            return "radpl"
        return AUTO

    def recipe(self, method: str, dataset: "Dataset", *, colour: bool) -> "Recipe":
        """Return the unfitted classifier and the feature stages that go before it."""
        from flows.config.network_choice import check_network_use, settings_with, steps_with
        from radpl.model.training import Recipe, usual_steps

        steps = steps_with(self.network, self._named_steps(colour=colour))
        settings = shared.method_settings((method,), self.assignments, robust=self.robust)[method]
        shared.note_unused_atoms({method: settings}, self.atoms)
        if dataset.images is not None:
            settings = settings_with(self.network, method, settings, steps)
        classifier = self._classifier(method, settings)
        check_network_use(self.network, steps, [settings])
        if steps is None:
            steps = usual_steps(classifier, dataset)
        return Recipe(classifier, steps, self.tune, self.seed)

    def _named_steps(self, *, colour: bool) -> list[Any] | None:
        from radpl.features.chains import make_stage
        from radpl.features.imported import are_storable

        if not self.features:
            return None
        steps = shared.parse_features(self.features, colour=colour)
        if not are_storable([make_stage(step) for step in steps]):
            raise RadplError(
                "a stage that is named by import path cannot be saved without pickle; it can be used with "
                "`radpl evaluate`"
            )
        return steps

    def _classifier(self, method: str, settings: dict[str, Any]) -> "BaseEstimator":
        from radpl.model.files import is_storable
        from radpl.model.methods import make_classifier
        from radpl.model.training import takes_pile

        offered = {"n_atoms": self.atoms, "random_state": self.seed, "probability": True}
        classifier = make_classifier(method, settings, offered)
        if not is_storable(classifier):
            raise RadplError(f"{method} cannot be saved without pickle; it can be used with `radpl evaluate`")
        if self.has_unlabelled and not takes_pile(classifier):
            raise RadplError(f"{method} cannot learn from --unlabelled; --auto and --method radpl-kernel can")
        return classifier


def _open_registration(address: str) -> "Registration":
    from flows.release.registration import Registration  # imports MLflow, which takes seconds

    return Registration.open(address)


def _own_split(dataset: "Dataset", *, is_wanted: bool) -> "tuple[np.ndarray, np.ndarray] | None":
    """Return the rows of the set's own training and test parts if they are wanted, and warn if they are ignored."""
    from radpl.evaluation.splits import GivenSplit, without_guesses

    if is_wanted:
        train, test = next(GivenSplit(dataset.parts).split(groups=dataset.groups))
        return train, without_guesses(test, dataset.is_guess)
    n_test = 0 if dataset.is_test is None else dataset.is_test.sum()
    if 0 < n_test < len(dataset):
        say(f"warning: the model trains on the {n_test} test and validation samples too; --given-split holds them out")
    return None
