"""Solvers: functions on arrays, with no validation and no estimator state.

Samples are rows here, so matrices are the transposes of the paper's. In shapes, a leading axis runs over the classes of
a batch. Then m is the number of a class's samples, k of its atoms, n of the features, and r = min(m, n) of the
coordinates of its span. Equation numbers are the paper's, and docs/method.md defines the symbols.
"""
