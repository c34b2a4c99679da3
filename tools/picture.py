"""Draw the README's picture: one new face, as the dictionary pairs of four people reconstruct it."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from radpl import RADPL, load_dataset

ROOT = Path(__file__).parents[1]
#: The row of the new face, and the ranks of the classes that are shown beside it.
FACE, RANKS = 41, [0, 5, 15, 30]


def main() -> None:
    faces = load_dataset(ROOT / "data" / "orl")
    model = RADPL(5, random_state=0).fit(faces.data[::2], faces.target[::2])
    new = faces.data[[FACE]]
    residuals = model.residuals(new)[0]
    panels = {"A new image": new}
    for index in np.argsort(residuals)[RANKS]:
        label = model.classes_[index]
        outcome = ", the smallest" if residuals[index] == residuals.min() else ""
        panels[f"Reconstructed as {label}\nerror {residuals[index]:.2f}{outcome}"] = model.reconstruct(new, label)
    figure = Figure(figsize=(9, 2.9), layout="constrained")
    for axes, (title, pixels) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        axes.imshow(pixels.reshape(faces.image_shape), cmap="gray")
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
    figure.savefig(ROOT / "docs" / "images" / "reconstructions.png", dpi=90)


if __name__ == "__main__":
    main()
