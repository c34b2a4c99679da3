"""The charts of the studies: curves, grids, convergence and timings."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from radpl.evaluation.results import Results, Row, accuracy_summary, distinct, mean_curve
from radpl.report.drawing import Picture, panels, to_png
from radpl.report.tables import mean_seconds

MARKERS = "os^vD<>pXh"


def charts(results: Results) -> list[Picture]:
    if results.kind not in CHARTS or not any(row.error is None for row in results.rows):
        return []
    draw, caption = CHARTS[results.kind]
    return [Picture(results.name, caption, to_png(draw(results)))]


def _percent(rows: list[Row], statistic: str = "accuracy_mean") -> float:
    return 100 * accuracy_summary(row.accuracy for row in rows).get(statistic, np.nan)


def _values(results: Results, key: str) -> list[Any]:
    return distinct(row.point[key] for row in results.rows)


def _legend(figure: Figure, axes: Axes) -> None:
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3 * len(figure.axes), frameon=False
    )


def _curves(results: Results) -> Figure:
    """Accuracy against the last setting varied; each value of the others gets a panel."""
    *others, across = results.rows[0].point
    xs = _values(results, across)
    views = distinct((row.experiment, {key: row.point[key] for key in others}) for row in results.rows)
    figure, all_axes = panels(len(views), columns=2 if len(views) == 4 else 3, size=(4.6, 3.4))
    for axes, (experiment, fixed) in zip(all_axes, views, strict=True):
        for index, (method, title) in enumerate(results.titles.items()):
            groups = [results.select(experiment=experiment, method=method, point=fixed | {across: x}) for x in xs]
            means, spreads = [_percent(rows) for rows in groups], [_percent(rows, "accuracy_std") for rows in groups]
            positions = xs if all(isinstance(x, int | float) for x in xs) else list(map(str, xs))
            axes.errorbar(
                positions, means, spreads, label=title, marker=MARKERS[index % len(MARKERS)], markersize=4, capsize=2
            )
        axes.set(title=", ".join([experiment, *map(str, fixed.values())]), xlabel=across, ylabel="accuracy (%)")
        axes.grid(alpha=0.3)
    _legend(figure, all_axes[0])
    return figure


def _grids(results: Results) -> Figure:
    down, across = results.rows[0].point
    ys, xs = _values(results, down), _values(results, across)
    views = distinct((row.experiment, row.method) for row in results.rows)
    figure, all_axes = panels(len(views), size=(5.2, 3.8))
    for axes, (experiment, method) in zip(all_axes, views, strict=True):
        means = np.array(
            [
                [_percent(results.select(experiment=experiment, method=method, point={down: y, across: x})) for x in xs]
                for y in ys
            ]
        )
        axes.imshow(means, cmap="viridis", aspect="auto", origin="lower")
        for (y, x), mean in np.ndenumerate(means):
            colour = "black" if np.isnan(mean) or 2 * mean > np.nanmin(means) + np.nanmax(means) else "white"
            axes.text(x, y, "failed" if np.isnan(mean) else f"{mean:.1f}", ha="center", va="center", color=colour)
        axes.set_xticks(range(len(xs)), list(map(str, xs)))
        axes.set_yticks(range(len(ys)), list(map(str, ys)))
        axes.set(title=f"{results.titles[method]}, {experiment}", xlabel=across, ylabel=down)
    return figure


def _convergence(results: Results) -> Figure:
    figure, all_axes = panels(len(results.measured))
    for axes, experiment in zip(all_axes, results.measured, strict=True):
        for method, title in results.titles.items():
            curve = mean_curve(row.objective for row in results.select(experiment=experiment, method=method))
            axes.plot(range(1, len(curve) + 1), curve, marker=".", label=title)
        axes.set(title=experiment, xlabel="round", ylabel="objective")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    _legend(figure, all_axes[0])
    return figure


def _timings(results: Results) -> Figure:
    figure, all_axes = panels(len(results.measured), size=(4.2, 3.6))
    positions = np.arange(len(results.titles))
    for axes, experiment in zip(all_axes, results.measured, strict=True):
        for offset, phase in ((-0.2, "train"), (0.2, "test")):
            groups = (results.select(experiment=experiment, method=method) for method in results.titles)
            axes.barh(positions + offset, [mean_seconds(rows, f"{phase}_seconds") for rows in groups], 0.4, label=phase)
        axes.set_yticks(positions, list(results.titles.values()))
        axes.set(title=experiment, xlabel="seconds", xscale="log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(which="minor", labelbottom=False)
        axes.invert_yaxis()
    _legend(figure, all_axes[0])
    return figure


CHARTS: dict[str, tuple[Callable[[Results], Figure], str]] = {
    "curve": (_curves, "Mean accuracy; the bars are one standard deviation over the splits."),
    "grid": (_grids, "Mean test accuracy (%). This shows sensitivity; no setting is chosen from it."),
    "convergence": (_convergence, "The objective after each round, as a mean over the splits."),
    "timing": (_timings, "Mean seconds to fit and to label the test set, one fit at a time on all cores."),
}
