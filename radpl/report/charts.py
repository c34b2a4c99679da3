"""The charts of the studies: curves, grids, convergence and timings."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from radpl.evaluation.results import Results, distinct, mean_curve
from radpl.report.cells import metric_heading
from radpl.report.drawing import Picture, panels
from radpl.report.figure_store import FigureStore
from radpl.report.tables import mean_seconds

MARKERS = "os^vD<>pXh"


def charts(results: Results, store: FigureStore) -> list[Picture]:
    """Draw the chart of a study, if its kind has one and any of its fits succeeded."""
    if results.kind not in CHARTS or not any(row.error is None for row in results.rows):
        return []
    draw, caption = CHARTS[results.kind]
    return [store.picture(partial(draw, results), results.name, caption.format(metric=metric_heading(results.metric)))]


def _percentages(results: Results) -> pd.DataFrame:
    """Return the mean and standard deviation of the metric, by experiment, method and varied settings."""
    frame = results.frame()
    keys = ["experiment", "method", *(f"point.{key}" for key in results.rows[0].point)]
    return 100 * frame.groupby(keys).score.agg(["mean", "std"])


def _values(results: Results, key: str) -> list[Any]:
    return distinct(row.point[key] for row in results.rows)


def _legend(figure: Figure, axes: Axes) -> None:
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3 * len(figure.axes), frameon=False
    )


def _curves(results: Results) -> Figure:
    """Plot the metric against the last varied setting, with a panel for each value of the other settings."""
    *others, across = results.rows[0].point
    xs, percentages = _values(results, across), _percentages(results)
    views = distinct((row.experiment, {key: row.point[key] for key in others}) for row in results.rows)
    figure, all_axes = panels(len(views), columns=2 if len(views) == 4 else 3, size=(4.6, 3.4))
    for axes, (experiment, fixed) in zip(all_axes, views, strict=True):
        for index, (method, title) in enumerate(results.titles.items()):
            found = percentages.reindex([(experiment, method, *map(str, fixed.values()), str(x)) for x in xs])
            means, stds = found["mean"], found["std"].fillna(0)
            positions = xs if all(isinstance(x, int | float) for x in xs) else list(map(str, xs))
            axes.errorbar(
                positions, means, stds, label=title, marker=MARKERS[index % len(MARKERS)], markersize=4, capsize=2
            )
        axes.set_title(", ".join([experiment, *map(str, fixed.values())]))
        axes.set(xlabel=across, ylabel=metric_heading(results.metric))
        axes.grid(alpha=0.3)
    _legend(figure, all_axes[0])
    return figure


def _grids(results: Results) -> Figure:
    down, across = results.rows[0].point
    ys, xs = _values(results, down), _values(results, across)
    views = distinct((row.experiment, row.method) for row in results.rows)
    figure, all_axes = panels(len(views), size=(5.2, 3.8))
    for axes, (experiment, method) in zip(all_axes, views, strict=True):
        cells = [(experiment, method, str(y), str(x)) for y in ys for x in xs]
        means = _percentages(results)["mean"].reindex(cells).to_numpy().reshape(len(ys), len(xs))
        axes.imshow(means, cmap="viridis", aspect="auto", origin="lower")
        for (y, x), mean in np.ndenumerate(means):
            colour = "black" if np.isnan(mean) or 2 * mean > np.nanmin(means) + np.nanmax(means) else "white"
            axes.text(x, y, "failed" if np.isnan(mean) else f"{mean:.1f}", ha="center", va="center", color=colour)
        axes.set_xticks(range(len(xs)), list(map(str, xs)))
        axes.set_yticks(range(len(ys)), list(map(str, ys)))
        axes.set(title=f"{results.titles[method]}, {experiment}", xlabel=across, ylabel=down)
    return figure


def _convergence(results: Results) -> Figure:
    frame = results.frame()
    figure, all_axes = panels(len(results.measured))
    for axes, experiment in zip(all_axes, results.measured, strict=True):
        for method, title in results.titles.items():
            curve = mean_curve(frame.objective[(frame.experiment == experiment) & (frame.method == method)])
            axes.plot(range(1, len(curve) + 1), curve, marker=".", label=title)
        axes.set(title=experiment, xlabel="round", ylabel="objective")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    _legend(figure, all_axes[0])
    return figure


def _timings(results: Results) -> Figure:
    figure, all_axes = panels(len(results.measured), size=(4.2, 3.6))
    positions = np.arange(len(results.titles))
    for axes, (experiment, rows) in zip(all_axes, results.frame().groupby("experiment", sort=False), strict=True):
        seconds = mean_seconds(rows).reindex(list(results.titles))
        for offset, phase in ((-0.2, "train"), (0.2, "test")):
            axes.barh(positions + offset, seconds[f"{phase}_seconds"], 0.4, label=phase)
        axes.set_yticks(positions, list(results.titles.values()))
        axes.set(title=experiment, xlabel="seconds", xscale="log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(which="minor", labelbottom=False)
        axes.invert_yaxis()
    _legend(figure, all_axes[0])
    return figure


CHARTS: dict[str, tuple[Callable[[Results], Figure], str]] = {
    "curve": (_curves, "{metric}, as a mean; the bars are one standard deviation over the splits."),
    "grid": (
        _grids,
        "{metric} on the test samples. It shows how much the settings matter; none is chosen from it.",
    ),
    "convergence": (_convergence, "The objective after each round, as a mean over the splits."),
    "timing": (_timings, "Mean seconds to fit and to predict the test set, one fit at a time on all cores."),
}
