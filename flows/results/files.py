"""The folder results/: rows for the report, and metrics and plots for DVC. It holds no timings or run ids
outside timing studies, so the same inputs give the same bytes.
"""

import json
from pathlib import Path

from flows.config.plan import Plan
from flows.results.summary import ArmResult, shared_protocol
from radpl._utils.atomic import write_bytes
from radpl._utils.checks import arguments
from radpl._utils.csv_text import csv_text
from radpl.evaluation.results import Results, Setting, accuracy_summary, mean_curve
from radpl.evaluation.review import Review
from radpl.evaluation.trial import PICTURES_FILE, Trial
from radpl.model.methods import classifier_parameters


def write_results(folder: Path, finished: list[tuple[Plan, list[ArmResult]]]) -> None:
    files: dict[Path, bytes] = {}
    stored = [_results(plan, arms) for plan, arms in finished]
    for results, (_, arms) in zip(stored, finished, strict=True):
        files[folder / results.file_name] = results.to_json().encode()
        for arm in arms:
            if pictures := arm.outcomes[0].files.get(PICTURES_FILE):
                files[results.pictures_path(folder, arm.rows()[0])] = pictures
            if results.kind == "experiment":
                files |= _review_files(arm, results.review_path(folder, arm.arm.method))
    experiments = [results for results in stored if results.kind == "experiment"]
    texts = _for_dvc(experiments) | {
        "index.json": json.dumps([results.file_name for results in stored], indent=1) + "\n"
    }
    files |= {folder / name: text.encode() for name, text in texts.items()}
    for path, content in files.items():
        write_bytes(path, content)


def _review_files(arm: ArmResult, path: Path) -> dict[Path, bytes]:
    if (predictions := arm.predictions()).empty:
        return {}
    names = [arm.previews.names[row] for row in predictions.row]
    lines = zip(predictions.split, names, predictions.true, predictions.given, strict=True)
    table = csv_text([("split", "sample", "true_label", "given_label"), *lines])
    return {path: Review.of(predictions, arm.previews).to_bytes(), path.with_suffix(".csv"): table.encode()}


def _arguments(trial: Trial) -> dict[str, str]:
    return {name: str(value) for name, value in classifier_parameters(trial.classifier(), trial.settings).items()}


def _changed(trial: Trial) -> list[str]:
    classifier = trial.classifier()
    defaults, settings = arguments(type(classifier)), classifier.get_params(deep=False)
    return [name for name in _arguments(trial) if name not in defaults or str(settings[name]) != str(defaults[name])]


def _results(plan: Plan, arms: list[ArmResult]) -> Results:
    # A method that runs at several points has no one choice to report.
    is_varied = any(arm.arm.point for arm in arms)
    protocols = {
        name: shared_protocol([arm for arm in arms if arm.arm.experiment == name], findings=not is_varied)
        for name in {arm.arm.experiment for arm in arms}
    }
    datasets = {arm.arm.experiment: arm.provenance.dataset for arm in arms}
    wanted = {"timings": plan.study_kind == "timing", "objective": plan.study_kind in (None, "convergence")}
    return Results(
        name=plan.name,
        kind=plan.study_kind or "experiment",
        title=plan.title,
        published=plan.published,
        settings=[
            Setting(name=name, description=protocols.get(name), dataset=datasets.get(name)) for name in plan.experiments
        ],
        titles=plan.titles,
        arguments={} if plan.study_kind else {arm.method: _arguments(arm.trials[0]) for arm in plan.arms},
        changed_arguments={} if plan.study_kind else {arm.method: _changed(arm.trials[0]) for arm in plan.arms},
        rows=[row for arm in arms for row in arm.rows(**wanted)],
    )


def _for_dvc(experiments: list[Results]) -> dict[str, str]:
    metrics: dict[str, dict[str, dict[str, float]]] = {}
    accuracy: list[list[object]] = [["run", "split", "accuracy"]]
    objective: list[list[object]] = [["run", "round", "share_of_first_round"]]
    for results in experiments:
        for method, rows in results.frame().groupby("method", sort=False):
            run, summary, curve = (
                f"{results.name}/{method}",
                accuracy_summary(rows.accuracy),
                mean_curve(rows.objective),
            )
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
    """A template for `dvc plots`. DVC's own take both axes for numbers, and colour by revision alone."""
    by_run = {"color": {"field": "run", "type": "nominal", "sort": None}, "column": {"field": "rev", "title": None}}
    chart = {"data": {"values": "<DVC_METRIC_DATA>"}, "title": "<DVC_METRIC_TITLE>", "width": 400, "mark": mark}
    schema = {"$schema": "https://vega.github.io/schema/vega-lite/v5.json"}
    return json.dumps(schema | chart | {"encoding": axes | by_run}, indent=1) + "\n"
