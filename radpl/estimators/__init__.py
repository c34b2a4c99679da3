"""RA-DPL and the estimators built on it. They validate and hold state; the mathematics is in ``radpl.solvers``."""
