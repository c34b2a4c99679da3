"""The metrics of a run, in the form in which they are logged."""

from radpl.evaluation.results import Result, mean_curve

#: A metric's name, value and step.
Point = tuple[str, float, int]
SPLIT_METRICS = ("accuracy", "balanced_accuracy", "macro_f1", "train_seconds", "test_seconds")


def summary_points(means: dict[str, float], results: list[Result]) -> list[Point]:
    """Return the metrics of a parent run: the means over its splits, each split's accuracy, and the mean objective."""
    return [
        *((name, round(value, 7), 0) for name, value in means.items()),
        *(("split_accuracy", result.accuracy, result.split) for result in results if result.accuracy is not None),
        *curve_points(mean_curve(result.objective for result in results)),
    ]


def candidate_points(accuracies: dict[str, float]) -> list[Point]:
    return [(f"loo_accuracy.{name}", accuracy, 0) for name, accuracy in accuracies.items()]


def curve_points(objective: list[float]) -> list[Point]:
    """Return the objective by round, and also as a share of its first value, so that methods fit on one chart."""
    totals = [("objective", total, step) for step, total in enumerate(objective, 1)]
    return totals + [("objective_share", total / (objective[0] or 1), step) for _, total, step in totals]
