"""The pictures of one fitted model, from the arrays that ``radpl.evaluation.pictures`` stored."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radpl.evaluation.confusion import confusion_matrix
from radpl.evaluation.results import Results
from radpl.report.drawing import Picture, mosaic, panels, titled
from radpl.report.figure_store import FigureStore
from radpl.report.mistakes import confusion_figure

Arrays = Mapping[str, np.ndarray]


def model_pictures(results: Results, store: FigureStore) -> Iterator[Picture]:
    """Yield the pictures of the first split's models, by kind, so that methods appear side by side."""
    rows = [row for row in results.rows if results.pictures_file(row) in results.files and row.split == 0]
    for name, needs, draw, caption in PICTURES:
        for row in rows:
            if name == "confusion" and results.review_file(row.method) in results.files:
                continue  # the confusion matrix over all splits is shown instead
            arrays = results.arrays(results.pictures_file(row))
            if needs in arrays:
                title = f"{results.titles[row.method]}, {row.experiment}"
                yield store.picture(partial(titled, title, draw, arrays), name, caption, row.experiment, row.method)


def _heat(axes: Axes, values: np.ndarray, **labels: str) -> None:
    axes.imshow(values, cmap="Blues", aspect="auto", vmin=0, interpolation="antialiased")
    axes.set(xticks=[], yticks=[], **labels)
    axes.spines[:].set_visible(True)


def _faces(axes: Axes, images: np.ndarray, columns: int, title: str) -> None:
    axes.imshow(mosaic(images, columns), cmap="gray", vmin=0, vmax=255)
    axes.set_title(title)
    axes.axis("off")


def _without_peaks(codes: np.ndarray) -> np.ndarray:
    """Clip the largest codes, which would leave the others too pale to see."""
    return np.minimum(codes, np.percentile(codes[codes > 0], 99)) if codes.any() else codes


def _codes(arrays: Arrays) -> Figure:
    figure, (left, right) = panels(2, size=(3.2, 3.4))
    _heat(left, _without_peaks(arrays["training_codes"]), title="|S|", xlabel="training samples", ylabel="atoms")
    share = f"\n{arrays['block_share']:.0%} of its energy in the blocks" if "block_share" in arrays else ""
    _heat(right, _without_peaks(arrays["test_codes"]), title=f"|PY|{share}", xlabel="test samples", ylabel="atoms")
    return figure


def _decomposition(arrays: Arrays) -> Figure:
    figure, all_axes = panels(4, columns=1, size=(6.4, 1.15))
    titles = [
        "Y, the test images",
        f"DPY over all atoms: PSNR {arrays['psnr'][0]:.2f} dB",
        f"DPY over the predicted class's atoms: PSNR {arrays['psnr'][1]:.2f} dB",
        "E, the residual of Y (grey is zero)",
    ]
    for axes, images, title in zip(all_axes, arrays["decomposition"], titles, strict=True):
        _faces(axes, images, len(images), title)
    return figure


def _confusion(arrays: Arrays) -> Figure:
    return confusion_figure(arrays["classes"], confusion_matrix(len(arrays["classes"]), arrays["confusion_cells"]))


def _atoms(arrays: Arrays) -> Figure:
    figure, all_axes = panels(2 if "atoms" in arrays else 1, size=(3.2, 3.4))
    if "atoms" in arrays:
        _faces(all_axes[0], arrays["atoms"], 5, "The first atoms")
    title = "|Correlation| between atoms"
    if "mean_correlation" in arrays:
        title += "\n{:.2f} within classes, {:.2f} across".format(*arrays["mean_correlation"])
    _heat(all_axes[-1], arrays["atom_correlation"], title=title, xlabel="atoms", ylabel="atoms")
    return figure


PICTURES = [
    ("codes", "training_codes", _codes, "The codes, sorted by class; darker is larger (the paper's Figs. 4 and 5)."),
    (
        "decomposition",
        "decomposition",
        _decomposition,
        "Test images, their reconstructions and the residuals; the PSNR covers the whole test set (Fig. 6).",
    ),
    ("confusion", "confusion_cells", _confusion, "Accuracy by class, and where the errors go (Figs. 8 and 9)."),
    ("atoms", "atom_correlation", _atoms, "The synthesis dictionary; darker means more correlated (Figs. 10 and 11)."),
]
