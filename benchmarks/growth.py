"""Time and memory as the classes, samples and features grow. Each case runs in its own process."""

from functools import partial

import numpy as np
from joblib import cpu_count
from threadpoolctl import threadpool_limits

from benchmarks.common import (
    Target,
    best_seconds,
    hardware,
    in_own_process,
    peak_megabytes,
    seconds,
    show,
    show_targets,
    synthetic,
)
from benchmarks.protocols import load_pixels
from radpl import RADPL

#: Classes, samples per class, features.
CASES = {
    "usual": (38, 32, 504),
    "10 × the classes": (380, 32, 504),
    "10 × the samples per class": (38, 320, 504),
    "10 × the features": (38, 32, 5040),
    "large classes": (4, 3000, 504),
    "classes twice as large": (4, 6000, 504),
    "raw pixels": (40, 30, 32_256),
    "100,000 samples": (1000, 100, 512),
}


def fit_seconds(shape: tuple[int, int, int]) -> float:
    X, y = synthetic(*shape)
    RADPL().fit(*synthetic(2, 5, 8))  # the first fit of a process also loads libraries
    fit = partial(RADPL(random_state=0).fit, X, y)
    return best_seconds(fit) if X.size < 1e7 else seconds(fit)


def against_gram_product() -> list[Target]:
    """Time a fit on raw pixels as a multiple of the time for XXᵀ, which any exact solver has to compute."""
    title, X, y = load_pixels(CASES["raw pixels"])
    targets = []
    for threads in sorted({1, cpu_count()}):
        with threadpool_limits(threads):
            gram = best_seconds(lambda: X @ X.T)
            fit = best_seconds(partial(RADPL(n_jobs=threads, random_state=0).fit, X, y))
        name = (
            f"{title}, {len(X):,} × {X.shape[1]:,}, threads={threads}: the fit ({fit:.1f} s) against its Gram product"
        )
        targets.append(Target(name, fit / gram, at_most=8))
    return targets


def with_half_the_rows() -> Target:
    """Time a fit on half of a training split of YaleB's shape at 32×32, which has fewer samples than features."""
    many, few = (fit_seconds((38, per_class, 1024)) for per_class in (32, 16))
    return Target(f"A fit on 608 × 1,024 ({few:.2f} s) against one on twice the rows", few / many, at_most=1)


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
    header = ["Case", "Classes", "Samples per class", "Features", "Fit (s)", "Against usual", "Process peak (GB)"]
    show(header, rows, f"Beyond its input, predict peaks at {', '.join(peaks)}. {hardware()}.")
    times = {name: elapsed for name, (elapsed, _) in zip(CASES, results, strict=True)}
    tenfold = [Target(name, times[name] / times["usual"], at_most=15) for name in CASES if name.startswith("10 ×")]
    show_targets(*tenfold, with_half_the_rows(), *against_gram_product())


if __name__ == "__main__":
    main()
