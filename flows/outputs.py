"""The folder results/: rows for the report, and metrics and plots for DVC. It holds no timings or run ids
outside timing studies, so the same inputs give the same bytes.
"""

import json
from pathlib import Path

from flows.plan import Plan
from flows.summary import ArmResult, shared_protocol
from radpl._utils.atomic import remove_others, write_bytes
from radpl.evaluation.results import Results, Setting, accuracy_summary, mean_curve
from radpl.evaluation.trial import PICTURES_FILE
from radpl.report.export import csv_text


def write_results(folder: Path, finished: list[tuple[Plan, list[ArmResult]]]) -> None:
    files: dict[Path, bytes] = {}
    stored = [_results(plan, arms) for plan, arms in finished]
    for results, (_, arms) in zip(stored, finished, strict=True):
        files[folder / results.file_name] = results.to_json().encode()
        for arm in arms:
            if pictures := arm.outcomes[0].files.get(PICTURES_FILE):
                files[results.pictures_path(folder, arm.rows()[0])] = pictures
    experiments = [results for results in stored if results.kind == "experiment"]
    texts = _for_dvc(experiments) | {
        "index.json": json.dumps([results.file_name for results in stored], indent=1) + "\n"
    }
    files |= {folder / name: text.encode() for name, text in texts.items()}
    for path, content in files.items():
        write_bytes(path, content)
    remove_others(folder, files)


def _results(plan: Plan, arms: list[ArmResult]) -> Results:
    # A method that runs at several points has no one choice to report.
    is_varied = any(arm.arm.point for arm in arms)
    protocols = {
        name: shared_protocol([arm for arm in arms if arm.arm.experiment == name], findings=not is_varied)
        for name in {arm.arm.experiment for arm in arms}
    }
    wanted = {"timings": plan.study_kind == "timing", "objective": plan.study_kind in (None, "convergence")}
    return Results(
        name=plan.name,
        kind=plan.study_kind or "experiment",
        title=plan.title,
        published=plan.published,
        settings=[Setting(name=name, description=protocols.get(name)) for name in plan.experiments],
        titles=plan.titles,
        rows=[row for arm in arms for row in arm.rows(**wanted)],
    )


def _for_dvc(experiments: list[Results]) -> dict[str, str]:
    metrics: dict[str, dict[str, dict[str, float]]] = {}
    accuracy: list[list[object]] = [["run", "split", "accuracy"]]
    objective: list[list[object]] = [["run", "round", "share_of_first_round"]]
    for results in experiments:
        for method in results.titles:
            rows, run = results.select(method=method), f"{results.name}/{method}"
            summary = accuracy_summary(row.accuracy for row in rows)
            metrics.setdefault(results.name, {})[method] = {name: round(value, 5) for name, value in summary.items()}
            accuracy += [[run, row.split, round(row.accuracy, 5)] for row in rows if row.accuracy is not None]
            curve = mean_curve(row.objective for row in rows)
            objective += [[run, step, round(total / (curve[0] or 1), 4)] for step, total in enumerate(curve, 1)]
    return {
        "metrics.json": json.dumps(metrics, indent=1) + "\n",
        "accuracy.csv": csv_text(accuracy),
        "objective.csv": csv_text(objective),
    }
