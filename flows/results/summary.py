"""The results of one method over all its splits, with their means and the tables that show them."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from flows.config.plan import Arm
from radpl.errors import RadplError
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.leaks import copies_in
from radpl.evaluation.results import METRICS, Result, accuracy_summary, distinct
from radpl.evaluation.scores import SCORE_TITLES
from radpl.features.samples import Samples
from radpl.report.cells import (
    DETECTION_HEADINGS,
    RULE,
    accuracy_cell,
    detection_cells,
    filled_columns,
    metric_heading,
    rule_cell,
)
from radpl.report.export import markdown_text
from radpl.report.statistics import Comparison, paired_difference

DUPLICATES, NEAR_COPIES = "duplicates_across_split", "near_copies_across_split"
SCORE_HEADER = ["Method", *(f"{title} (%)" for title in SCORE_TITLES.values())]


class MethodRun:
    """One method's ``Result`` on each split, with the data that it ran on and its parent run in MLflow.

    It is not a dataclass, because Prefect would search every prediction in it for futures when a flow returns it.
    """

    def __init__(self, arm: Arm, features: FeatureSet, run_id: str, url: str) -> None:
        self.arm, self.run_id = arm, run_id
        self.provenance, self.previews = features.provenance, features.previews
        #: The labels, groups and near-copies of the whole set, without its values.
        self.samples = Samples(None, **features.samples.arrays())
        #: A group number for each sample. Near-copies share one, also those that only these features reveal.
        self.copies = copies_in(features)
        #: The address of MLflow's table of the experiment's runs.
        self.url = url
        #: One result for each split, in order. It is filled once all of them have been logged.
        self.results: list[Result] = []
        #: How many splits this command fitted. The others were reused from an earlier command.
        self.n_fitted = 0
        #: The heat maps of the mistakes that the report shows first, or the reason why there are none.
        self.heat_maps: np.ndarray | str | None = None

    @property
    def split_values(self) -> list[float | None]:
        """The value of the chosen metric on each split, or None where the fit failed."""
        return [getattr(result, self.arm.metric) for result in self.results]

    @property
    def score(self) -> str:
        """The mean and the standard deviation of the chosen metric, as text."""
        return accuracy_cell(self.split_values)

    def lead_over(self, reference: "MethodRun") -> Comparison | None:
        """Compare this method with another of the same experiment.

        It has no lead over itself. Nor are a detector and a classifier compared, as they answer different questions.
        """
        if reference is self or self.arm.trials[0].task is not reference.arm.trials[0].task:
            return None
        n_test = max(result.n_test for result in self.results + reference.results)
        return paired_difference(self.split_values, reference.split_values, n_test, self.arm.trials[0].folds)

    @property
    def errors(self) -> list[str]:
        return distinct(result.error for result in self.results if result.error)

    @property
    def caveats(self) -> list[str]:
        """The warnings of the first split that has any. The other splits' warnings say much the same."""
        return next((result.caveats for result in self.results if result.caveats), [])

    def candidates(self) -> dict[str, float]:
        """Return the mean leave-one-out accuracy of each candidate that the method chose among."""
        return pd.DataFrame([result.candidates for result in self.results]).mean().to_dict()

    def choices(self) -> str:
        """Say which candidates the method chose, and in how many splits it chose each."""
        chosen = [result.chosen for result in self.results if result.candidates]
        counts = Counter(settings.get("features") or _settings_text(settings) for settings in chosen)
        return "; ".join(f"{name} ({count} of {len(self.results)})" for name, count in counts.most_common())

    def metrics(self) -> dict[str, float]:
        """Return the summary of each metric, with the chosen one first, and the mean times."""
        found: dict[str, float] = {}
        for metric in dict.fromkeys([self.arm.metric, *METRICS]):
            found |= accuracy_summary((getattr(result, metric) for result in self.results), metric)
        return found | self.means("train_seconds", "test_seconds")

    def means(self, *names: str) -> dict[str, float]:
        """Return the mean of each named field over the fits that succeeded, under the key NAME_mean."""
        finished = [result for result in self.results if not result.error]
        if not finished:
            return {}
        return {f"{name}_mean": float(np.mean([getattr(result, name) for result in finished])) for name in names}

    def split_scores(self, result: Result) -> dict[str, float]:
        """Return a fit's scores, and the number of its test samples that have a copy among its training samples."""
        if result.error:
            return {}
        seen, test = result.training_rows, result.predictions["row"]
        originals = self.previews.originals
        has_duplicate = np.isin(originals[test], originals[seen])
        has_near_copy = np.isin(self.copies[test], self.copies[seen]) & ~has_duplicate
        return result.scores | {DUPLICATES: int(has_duplicate.sum()), NEAR_COPIES: int(has_near_copy.sum())}

    @cached_property
    def scores(self) -> dict[str, float]:
        """The mean of ``split_scores`` over the splits. Read it only once all the results are in."""
        return pd.DataFrame(list(map(self.split_scores, self.results))).mean().to_dict()

    def predictions(self) -> pd.DataFrame:
        """Return a row for each test sample of each split that succeeded."""
        frames = [pd.DataFrame(each.predictions).assign(split=each.split) for each in self.results if not each.error]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()

    def cells(self) -> dict[str, str]:
        """Return the method's row in a table of results, by heading."""
        seconds = self.means("train_seconds", "test_seconds")
        return {
            "Method": self.arm.label,
            metric_heading(self.arm.metric): self.score,
            "Splits": str(len(self.results)),
            "Train (s)": f"{seconds['train_seconds_mean']:.3f}" if seconds else "",
            "Test (s)": f"{seconds['test_seconds_mean']:.3f}" if seconds else "",
            RULE: rule_cell(result.chosen for result in self.results),
            **detection_cells(result.scores for result in self.results),
        }

    def score_cells(self) -> list[str]:
        """Return the method's row in a table with the columns ``SCORE_HEADER``."""
        scores = self.scores
        return [self.arm.label, *(f"{100 * scores[name]:.1f}" if name in scores else "" for name in SCORE_TITLES)]


def _settings_text(settings: dict[str, Any]) -> str:
    return ", ".join(
        f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}" for name, value in settings.items()
    )


def markdown_summary(runs_by_plan: dict[str, list[MethodRun]]) -> str:
    """Return a table of the scores with links to MLflow, for an artifact in Prefect's UI."""
    rows = []
    for name, runs in runs_by_plan.items():
        for run in runs:
            experiment = name if name == run.arm.experiment else f"{name}: {run.arm.experiment}"
            cells = {
                heading: markdown_text(cell) for heading, cell in ({"Experiment": experiment} | run.cells()).items()
            }
            rows.append(cells | {"MLflow": f"[open]({run.url})"})
    scores = [*map(metric_heading, METRICS), *DETECTION_HEADINGS.values()]
    header, body = filled_columns(
        ["Experiment", "Method", *scores, "Splits", "Train (s)", "Test (s)", RULE, "MLflow"], rows
    )
    lines = [header, ["---"] * len(header), *body] if body else []
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"


class FitsFailed(RadplError):
    """The error that marks a flow as failed. It holds the flow's results, which the caller still reports."""

    def __init__(self, runs: list[MethodRun]) -> None:
        super().__init__(runs)
        self.runs = runs

    def __str__(self) -> str:
        failures = [f"  {run.arm.label} on {run.arm.experiment}: {error}" for run in self.runs for error in run.errors]
        return "\n".join(["some fits failed, and the rest are recorded:", *failures])


def runs_of(flow: Callable[..., list[MethodRun]], *arguments: Any, **options: Any) -> list[MethodRun]:
    """Call a flow and return what it recorded, even if some of its fits failed."""
    try:
        return flow(*arguments, **options)
    except FitsFailed as failure:
        return failure.runs
