"""Time and memory as each axis grows. Each case has a process of its own, so its peak is its own."""

from functools import partial

import numpy as np

from benchmarks.common import hardware, in_own_process, peak_megabytes, seconds, show, synthetic
from radpl import RADPL

#: Classes, samples a class, features.
CASES = {
    "usual": (38, 32, 504),
    "10 × the classes": (380, 32, 504),
    "10 × the samples a class": (38, 320, 504),
    "10 × the features": (38, 32, 5040),
    "large classes": (4, 3000, 504),
    "classes twice as large": (4, 6000, 504),
    "raw pixels": (40, 30, 32_256),
    "100,000 samples": (1000, 100, 512),
}


def fit_seconds(shape: tuple[int, int, int]) -> float:
    X, y = synthetic(*shape)
    RADPL().fit(*synthetic(2, 5, 8))  # the first fit of a process also loads libraries
    return seconds(lambda: RADPL(random_state=0).fit(X, y), 3 if X.size < 1e6 else 1)


def main() -> None:
    results = [in_own_process(partial(fit_seconds, shape)) for shape in CASES.values()]
    rows = [
        [name, *(f"{size:,}" for size in shape), f"{elapsed:.2f}", f"{elapsed / results[0][0]:.1f}×", f"{peak:.2f}"]
        for (name, shape), (elapsed, peak) in zip(CASES.items(), results, strict=True)
    ]
    X, y = synthetic(*CASES["usual"])
    model = RADPL().fit(X, y)
    peaks = [
        f"{peak_megabytes(partial(model.predict, np.tile(X, (copies, 1))))} MB for {copies * len(X):,} rows"
        for copies in (2, 20, 200)
    ]
    header = ["Case", "Classes", "Samples a class", "Features", "Fit (s)", "Against usual", "Process peak (GB)"]
    show(header, rows, f"Beyond its input, predict peaks at {', '.join(peaks)}. {hardware()}.")


if __name__ == "__main__":
    main()
