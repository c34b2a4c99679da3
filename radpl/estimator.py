"""The module that pickles of ``RADPL`` from the first release name."""

from radpl.estimators.radpl import RADPL

__all__ = ["RADPL"]
