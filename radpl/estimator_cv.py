"""The module that pickles of ``RADPLCV`` from the first release name."""

from radpl.estimators.radpl_cv import RADPLCV

__all__ = ["RADPLCV"]
