"""Draw the picture of docs/heat-maps.md: the maps of two labels, and the mean map of a class with a timestamp bar."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_sample_images

from benchmarks.heat_maps import with_bar
from radpl import AutoRADPL
from radpl.report.heat import overlay

ROOT = Path(__file__).parents[1]
SIDE, PER_CLASS = 300, 8


def cuttings(photograph: np.ndarray, rng: np.random.RandomState) -> list[np.ndarray]:
    corners = rng.randint(0, np.array(photograph.shape[:2]) - SIDE, (PER_CLASS, 2))
    return [photograph[top : top + SIDE, left : left + SIDE] for top, left in corners]


def main() -> None:
    temple, flower = load_sample_images().images
    rng, labels = np.random.RandomState(0), np.repeat(["temple", "flower"], PER_CLASS)
    temples, flowers = cuttings(temple, rng), cuttings(flower, rng)
    model = AutoRADPL(random_state=0).fit(temples + flowers, labels)
    both = np.hstack([temple[60:360, 60:360], flower[60:360, 160:460]])
    panels = {"An image of both classes": both}
    for label in ("temple", "flower"):
        panels[f"Its map for “{label}”"] = overlay(both, model.heat_maps([both], label)[0])

    # Two classes that differ in nothing but the bar.
    plain, stamped = cuttings(flower, rng), list(map(with_bar, flowers, range(PER_CLASS)))
    model = AutoRADPL(random_state=0).fit(plain + stamped, np.repeat(["plain", "stamped"], PER_CLASS))
    mean_image = np.mean(stamped, axis=0).astype(np.uint8)
    panels["One of a class that differs\nonly in its timestamp bar"] = stamped[0]
    panels["The class's mean image"] = mean_image
    panels["Its mean map"] = overlay(mean_image, np.mean(model.heat_maps(stamped, "stamped"), axis=0))

    figure = Figure(figsize=(9, 4.6), layout="constrained")
    for axes, (title, pixels) in zip(figure.subplots(2, 3, height_ratios=[2, 3]).flat, panels.items(), strict=True):
        axes.imshow(pixels)
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
    figure.savefig(ROOT / "docs" / "images" / "heat-maps.jpg", dpi=100)


if __name__ == "__main__":
    main()
