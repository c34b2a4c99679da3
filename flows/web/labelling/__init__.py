"""The page of `radpl label`. All that it does is in ``radpl.labelling``."""
