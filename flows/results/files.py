"""The folder results/: the rows that the report is drawn from, and metrics and plots for DVC.

It holds no run ids, and no timings outside timing studies, so the same inputs always give the same bytes.
"""

import json
from dataclasses import replace
from pathlib import Path

from flows.config.plan import Plan
from flows.results.description import brief_protocol, shared_protocol, typical_run
from flows.results.deviations import deviations
from flows.results.fits_table import FILE, fit_settings, fits_table
from flows.results.summary import MethodRun
from radpl._utils.atomic import write_bytes
from radpl._utils.checks import arguments
from radpl._utils.csv_text import csv_text
from radpl.evaluation.results import ExperimentInfo, Result, Results, accuracy_summary, is_detection, mean_curve
from radpl.evaluation.review import Review
from radpl.evaluation.trial import PICTURES_FILE, Trial
from radpl.model.methods import classifier_parameters


def collect_results(plan: Plan, runs: list[MethodRun]) -> Results:
    """Gather the results of all the methods of an experiment or a study, for results/ and for the report."""
    described = [] if plan.study_kind else plan.arms
    results = Results(
        name=plan.name,
        kind=plan.study_kind or "experiment",
        title=plan.title,
        published=plan.published,
        metric=plan.metric,
        reference=plan.reference,
        settings=[_setting(plan, name, runs) for name in plan.experiments],
        titles=plan.titles,
        arguments={arm.method: _arguments(arm.trials[0]) for arm in described},
        changed_arguments={arm.method: _changed(arm.trials[0]) for arm in described},
        rows=[result for run in runs for result in _reproducible(plan, run)],
    )
    for run in runs:
        first = run.results[0]
        if PICTURES_FILE in first.files:
            results.files[results.pictures_file(first)] = first.files[PICTURES_FILE]
        if not plan.study_kind:
            results.files |= _prediction_files(results, run)
    return results


def write_results(folder: Path, everything: list[Results]) -> None:
    """Write the folder results/."""
    texts = _for_dvc([results for results in everything if results.kind == "experiment"])
    texts[FILE] = fits_table(everything)
    texts["index.json"] = json.dumps([results.file_name for results in everything], indent=1) + "\n"
    files = {name: text.encode() for name, text in texts.items()}
    for results in everything:
        files |= results.files | {results.file_name: results.to_json().encode()}
    for name, content in files.items():
        write_bytes(folder / name, content)


def _setting(plan: Plan, experiment: str, runs: list[MethodRun]) -> ExperimentInfo:
    own = [run for run in runs if run.arm.experiment == experiment]
    if not own:  # its data has not been added
        return ExperimentInfo(name=experiment)
    # A method that runs with several values of a setting has no single choice to report.
    is_varied = any(run.arm.point for run in runs)
    description = shared_protocol(own, with_findings=not is_varied)
    typical = typical_run(own)
    return ExperimentInfo(
        name=experiment,
        description=description,
        brief=brief_protocol(own),
        dataset=typical.provenance.dataset,
        folds=typical.arm.trials[0].folds,
        deviations=deviations(typical, plan.published, plan.experiments.index(experiment)),
    )


def _reproducible(plan: Plan, run: MethodRun) -> list[Result]:
    wanted = {
        "with_timings": plan.study_kind == "timing",
        "with_objective": plan.study_kind in (None, "convergence"),
        "with_scores": bool(run.arm.trials[0].withhold) or run.arm.trials[0].task.has_metrics,
    }
    return [replace(result.reproducible(**wanted), settings=fit_settings(run, result)) for result in run.results]


def _prediction_files(results: Results, run: MethodRun) -> dict[str, bytes]:
    """Return a method's predictions as CSV, and the summary of its mistakes that the report shows."""
    predictions = run.predictions()
    if predictions.empty:
        return {}
    names = [run.previews.names[row] for row in predictions.row]
    lines = zip(predictions.split, names, predictions.true, predictions.given, strict=True)
    table = csv_text([("split", "sample", "true_label", "given_label"), *lines])
    return {
        results.review_file(run.arm.method): Review.of(predictions, run.previews, run.heat_maps).to_bytes(),
        results.predictions_file(run.arm.method): table.encode(),
    }


def _arguments(trial: Trial) -> dict[str, str]:
    return {name: str(value) for name, value in classifier_parameters(trial.classifier(), trial.settings).items()}


def _changed(trial: Trial) -> list[str]:
    """Return the names of the classifier's arguments that differ from its defaults."""
    classifier = trial.classifier()
    defaults, settings = arguments(type(classifier)), classifier.get_params(deep=False)
    return [name for name in _arguments(trial) if name not in defaults or str(settings[name]) != str(defaults[name])]


def _for_dvc(experiments: list[Results]) -> dict[str, str]:
    """Return the files that `dvc metrics` and `dvc plots` read, by name."""
    metrics: dict[str, dict[str, dict[str, float]]] = {}
    accuracy: list[list[object]] = [["run", "split", "accuracy"]]
    objective: list[list[object]] = [["run", "round", "share_of_first_round"]]
    for results in experiments:
        for method, rows in results.frame().groupby("method", sort=False):
            run = f"{results.name}/{method}"
            summary = accuracy_summary(rows.score, results.metric) | accuracy_summary(rows.accuracy)
            summary |= accuracy_summary((each.get("auroc") for each in rows.scores if is_detection(each)), "auroc")
            curve = mean_curve(rows.objective)
            metrics.setdefault(results.name, {})[str(method)] = {
                name: round(value, 5) for name, value in summary.items()
            }
            accuracy += [
                [run, split, round(value, 5)] for split, value in rows.set_index("split").accuracy.dropna().items()
            ]
            objective += [[run, step, round(total / (curve[0] or 1), 4)] for step, total in enumerate(curve, 1)]
    return {
        "metrics.json": json.dumps(metrics, indent=1) + "\n",
        "accuracy.csv": csv_text(accuracy),
        "objective.csv": csv_text(objective),
        "accuracy.vega.json": _chart(
            {"type": "point", "filled": True, "size": 60},
            x={"field": "accuracy", "type": "quantitative", "scale": {"zero": False}},
            y={"field": "run", "type": "nominal", "sort": None, "title": None},
        ),
        "objective.vega.json": _chart(
            {"type": "line", "point": True},
            x={"field": "round", "type": "quantitative", "axis": {"tickMinStep": 1}},
            y={"field": "share_of_first_round", "type": "quantitative", "scale": {"zero": False}},
        ),
    }


def _chart(mark: dict[str, object], **axes: dict[str, object]) -> str:
    """Return a template for `dvc plots`. DVC's own templates need numbers on both axes and colour only by revision."""
    by_run = {"color": {"field": "run", "type": "nominal", "sort": None}, "column": {"field": "rev", "title": None}}
    chart = {"data": {"values": "<DVC_METRIC_DATA>"}, "title": "<DVC_METRIC_TITLE>", "width": 400, "mark": mark}
    schema = {"$schema": "https://vega.github.io/schema/vega-lite/v5.json"}
    return json.dumps(schema | chart | {"encoding": axes | by_run}, indent=1) + "\n"
