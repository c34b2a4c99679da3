"""Files of named arrays: MATLAB's, NumPy's, IDX and libsvm."""
