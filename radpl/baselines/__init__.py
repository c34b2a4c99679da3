"""The methods that the paper compares RA-DPL with, and general-purpose classifiers. See docs/baselines.md."""

from radpl.baselines.addl import ADDL
from radpl.baselines.dpl import DPL
from radpl.baselines.fisher import FDDL, LRSDL
from radpl.baselines.general import LinearSVM, NearestNeighbour, Ridge
from radpl.baselines.incoherent import COPAR, DLSI
from radpl.baselines.kernel_ridge import KernelRidge
from radpl.baselines.ksvd import DKSVD, KSVD, LCKSVD
from radpl.baselines.src import SRC
from radpl.baselines.tuned import Logistic, RbfSVM

__all__ = [
    "ADDL",
    "COPAR",
    "DKSVD",
    "DLSI",
    "DPL",
    "FDDL",
    "KSVD",
    "LCKSVD",
    "LRSDL",
    "SRC",
    "KernelRidge",
    "LinearSVM",
    "Logistic",
    "NearestNeighbour",
    "RbfSVM",
    "Ridge",
]
