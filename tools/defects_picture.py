"""Draw the picture of docs/defects.md: a detector's maps of drawn washers, of which it has seen only good ones."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFilter

from radpl import AnomalyDetector
from radpl.report.heat import overlay

ROOT = Path(__file__).parents[1]
SIDE, N_GOOD = 400, 24
BELT, STEEL = (38, 52, 60), (176, 180, 186)


def washer(rng: np.random.RandomState, defect: str | None = None) -> np.ndarray:
    """Draw a steel washer with six holes, turned and placed at random on a belt."""
    image = Image.new("RGB", (SIDE, SIDE), BELT)
    pen, centre, turn = ImageDraw.Draw(image), SIDE / 2 + rng.uniform(-15, 15, 2), rng.uniform(0, 360)

    def at(radius: float, degrees: float) -> tuple[float, float]:
        angle = np.radians(turn + degrees)
        return centre[0] + radius * np.cos(angle), centre[1] + radius * np.sin(angle)

    pen.circle(at(0, 0), 160, STEEL, "white", 2)
    pen.circle(at(0, 0), 60, BELT, "gray", 3)
    for degrees in range(0, 360, 60):
        pen.circle(at(112, degrees), 15, BELT, "gray", 2)
    if defect == "scratch":
        pen.line([at(75, 20), at(112, 31), at(145, 36)], (110, 112, 118), 2)
    elif defect == "chip":
        pen.polygon([at(165, 24), at(142, 30), at(165, 37)], BELT)
    elif defect == "rust":
        for radius, degrees in rng.normal((115, 30), (7, 4), (25, 2)):
            pen.circle(at(radius, degrees), rng.uniform(1, 4), (150, 105, 70))
    pixels = np.asarray(image.filter(ImageFilter.GaussianBlur(0.8))) * rng.uniform(0.9, 1.1)
    return (pixels + rng.normal(0, 4, (SIDE, SIDE, 1))).clip(0, 255).astype(np.uint8)


def main() -> None:
    rng = np.random.RandomState(0)
    detector = AnomalyDetector().fit([washer(rng) for _ in range(N_GOOD)])
    defects = {"A new good washer": None, "A scratch": "scratch", "A chip": "chip", "Rust": "rust"}
    images = [washer(rng, defect) for defect in defects.values()]
    found = zip(defects, images, detector.heat_maps(images), detector.answers(images).itertuples(), strict=True)

    figure = Figure(figsize=(9, 5.1), layout="constrained")
    for (above, below), (title, image, heat, answer) in zip(figure.subplots(2, 4).T, found, strict=True):
        above.imshow(image)
        above.set_title(title, fontsize=11)
        below.imshow(overlay(image, heat, detector.heat_range_))
        below.set_title(f"{answer.label}, score {answer.anomaly_score:.2f}", fontsize=11)
        above.set_axis_off()
        below.set_axis_off()
    figure.savefig(ROOT / "docs" / "images" / "defects.jpg", dpi=100)


if __name__ == "__main__":
    main()
