"""`radpl evaluate`: compare methods on any data set, in any folder."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from flows._utils.console import say, show_table
from flows.cli.options import (
    AUTO_TIP,
    METHOD_HELP,
    check_outputs,
    given,
    method_names,
    method_settings,
    note_unused_atoms,
    parse_features,
    reading,
    training,
    with_descriptions,
)
from radpl.errors import RadplError, at

if TYPE_CHECKING:
    from flows.results.summary import MethodRun


def _refuse_register(context: click.Context, option: click.Parameter, address: str | None) -> None:
    if address is not None:
        raise RadplError(
            "evaluate --register has been removed, as it released a model of one split unjudged; use "
            "`radpl fit --register`, or an entry under `models` in params.yaml (see docs/releases.md)"
        )


def _refuse_random_splits() -> None:
    """Refuse the options of random splits, which --folds would ignore."""
    for name in ("train_per_class", "splits"):
        if click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT:
            raise RadplError(f"--{name.replace('_', '-')} is for random splits; give either it or --folds")


@click.command()
@click.argument("path", type=Path)
@click.option(
    "--method",
    "methods",
    multiple=True,
    help=f"A method to compare; may be repeated. One of {METHOD_HELP}, or an import path.  [default: radpl]",
)
@click.option(
    "--train-per-class",
    type=float,
    default=0.5,
    show_default=True,
    help="Distinct training samples per class: a count, or a share below 1.",
)
@click.option("--splits", type=click.IntRange(1), default=10, show_default=True, help="How many random splits to run.")
@click.option(
    "--folds",
    type=click.IntRange(2),
    metavar="K",
    help="Run stratified K-fold cross-validation instead. Groups and near-copies stay in one fold.",
)
@click.option(
    "--metric",
    type=click.Choice(["accuracy", "balanced_accuracy", "macro_f1"]),
    default="accuracy",
    show_default=True,
    help="The metric that methods are compared by.",
)
@click.option(
    "--reference",
    metavar="METHOD",
    help="The method that the others are compared with.  [default: radpl, or else the first]",
)
@click.option("--given-split", is_flag=True, help="Train and score once, on the split that the set came with.")
@click.option("--split-copies", is_flag=True, help="Let near-copies fall on both sides, which inflates the accuracy.")
@click.option("--per-split", is_flag=True, help="Fit label-free feature stages inside each training split too.")
@click.option(
    "--corrupt",
    metavar="KIND:LEVEL[:SIDE]",
    help="Corrupt the samples. KIND is noise, occlusion, photo, outliers or labels; SIDE is train or test.",
)
@click.option(
    "--withhold",
    type=float,
    help="Keep this many classes, or this share of them, out of training, and test them as unknown classes.",
)
@click.option(
    "--pile",
    type=float,
    metavar="SHARE",
    help="Learn from this share of the unused samples, without their labels.",
)
@click.option("--report", type=Path, metavar="PAGE.html", help="Write a page with the tables and the mistakes.")
@click.option("--name", help="The name of the MLflow experiment.  [default: the file's name]")
@click.option("--register", hidden=True, expose_value=False, is_eager=True, callback=_refuse_register)
@click.option(
    "--keep-models",
    type=click.Choice(["all", "first", "none"]),
    default="all",
    show_default=True,
    help="Which splits' models MLflow stores.",
)
@click.option("--force", is_flag=True, help="Fit everything again and log new runs, even if nothing has changed.")
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
@training
@reading
def evaluate(
    path: Path,
    methods: tuple[str, ...],
    train_per_class: float,
    splits: int,
    folds: int | None,
    metric: str,
    reference: str | None,
    given_split: bool,
    split_copies: bool,
    per_split: bool,
    corrupt: str | None,
    withhold: float | None,
    pile: float | None,
    report: Path | None,
    name: str | None,
    keep_models: str,
    dask: str | None,
    force: bool,
    as_json: bool,
    auto: bool,
    network: str | None,
    descriptions: dict[str, str],
    features: str | None,
    atoms: int | None,
    assignments: tuple[str, ...],
    tune: bool,
    robust: bool,
    seed: int,
    **options: Any,
) -> None:
    """Compare methods on random splits or folds of a data set.

    PATH is a folder or archive of images, a file of arrays, or a table. The runs go to MLflow.
    """
    from flows.servers.prefect_server import prefect_server
    from flows.workspace import Workspace

    if not path.exists():
        raise RadplError(f"{path}: no such file or folder")
    if folds:
        _refuse_random_splits()
    check_outputs([path], report=report)
    assignments = with_descriptions(assignments, descriptions, network)
    with prefect_server(Workspace.find()) as server_ready:
        from flows.config.plan import find_reference
        from flows.config.schema import Design, Execution
        from flows.results.summary import FitsFailed, runs_of
        from flows.run import experiments
        from flows.run.records import calling_flows
        from radpl.datasets import ReadOptions
        from radpl.evaluation.results import default_reference

        settings = method_settings(method_names(methods, features, network, auto=auto), assignments, robust=robust)
        note_unused_atoms(settings, atoms)
        entries = {method: own | {"tune": tune} for method, own in settings.items()}
        corruption = dict(zip(("kind", "level", "side"), corrupt.split(":"), strict=False)) if corrupt else None
        sizes = {
            "train_per_class": train_per_class,
            "atoms": atoms,
            "splits": splits,
            "folds": folds,
            "metric": metric,
            "reference": reference,
            "given_split": given_split,
            "split_copies": split_copies,
            "seed": seed,
        }
        with at():
            parameters = {
                "design": Design.model_validate(
                    sizes | {"methods": entries, "corruption": corruption, "withhold": withhold, "pile": pile}
                ),
                "steps": parse_features(features, colour=bool(options["colour"])) if features else None,
                "reading": ReadOptions.checked(given(options)),
                "network": network,
                "report": report and str(report),
                "execution": Execution.model_validate({"dask": dask, "keep_models": keep_models}),
            }
        server_ready()
        with calling_flows():
            runs = runs_of(experiments.evaluate, str(path), **parameters, per_split=per_split, name=name, force=force)

    by_method = {run.arm.method: run for run in runs}
    baseline = by_method[find_reference(reference, by_method) or default_reference(list(by_method))]
    if as_json:
        click.echo(json.dumps([_as_json(run, baseline) for run in runs], indent=2))
    else:
        _show(runs, baseline, with_scores=bool(withhold))
    if report:
        say(f"The report is {report}")
    if not given_split and runs[0].provenance.has_own_split:
        say("Tip: --given-split trains and scores on the set's own split.")
    if not (methods or auto or features or network) and runs[0].provenance.image_shape:
        say(AUTO_TIP)
    if any(run.errors for run in runs):
        raise FitsFailed(runs)


def _show(runs: "list[MethodRun]", reference: "MethodRun", *, with_scores: bool) -> None:
    """Print the protocol, what each method chose, and the table of scores."""
    from flows.results.description import shared_protocol
    from flows.results.summary import SCORE_HEADER
    from radpl.estimators.kernel import accuracy_lines
    from radpl.report.cells import (
        DETECTION_HEADINGS,
        INTERVAL,
        RULE,
        filled_columns,
        lead_cells,
        lead_heading,
        metric_heading,
    )

    say(shared_protocol(runs, with_findings=False))
    for run in runs:
        if accuracies := run.candidates():
            heading = f"{run.arm.label}, leave-one-out accuracy inside the training splits:"
            say("\n".join([heading, *accuracy_lines(accuracies), f"Chose {run.choices()}"]))
    leads = [lead_heading(reference.arm.title), INTERVAL]
    rows = [run.cells() | dict(zip(leads, lead_cells(run.lead_over(reference)), strict=True)) for run in runs]
    scores = [metric_heading(reference.arm.metric), *DETECTION_HEADINGS.values()]
    headings = ["Method", *scores, "Splits", *leads, "Train (s)", "Test (s)", RULE]
    show_table(*filled_columns(headings, rows))
    if with_scores:
        say("")
        show_table(SCORE_HEADER, [run.score_cells() for run in runs])
    say("Compare the runs in MLflow with: radpl ui")


def _as_json(run: "MethodRun", reference: "MethodRun") -> dict[str, Any]:
    """Return what --json prints for one method."""
    from flows.results.description import protocol
    from flows.results.summary import DUPLICATES, NEAR_COPIES

    content: dict[str, Any] = {"method": run.arm.method, "accuracy_mean": None, "accuracy_std": None}
    content |= run.metrics()
    content |= {
        "accuracies": [result.accuracy for result in run.results],
        "metric": run.arm.metric,
        "reference": reference.arm.method,
        "errors": run.errors,
        "protocol": protocol(run),
        "fitted_on_whole_set": run.provenance.fitted_on_whole_set,
        "n_fitted": run.n_fitted,
        "run_id": run.run_id,
    }
    if lead := run.lead_over(reference):
        content |= {"difference": lead.difference, "interval": lead.interval, "p_value": lead.p_value}
        content["is_significant"] = lead.is_significant
    if rules := [result.chosen["rule"] for result in run.results if "rule" in result.chosen]:
        content["rules"] = rules
    for name, value in run.scores.items():
        if value or name not in (DUPLICATES, NEAR_COPIES):
            content[f"{name}_mean"] = value
    if candidates := run.candidates():
        content |= {"candidates": candidates, "chosen": [result.chosen for result in run.results]}
    return content
