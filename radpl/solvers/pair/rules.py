"""The rules by which a linear pair labels a sample y: the smallest ‖y − DPy‖ / ‖Py‖^rule wins.

Rule 0 is Eq. 24. Rule 1 is that of collaborative representation (Zhang, Yang and Feng, 2011).
"""

from typing import Any

#: The rules that a search chooses among. A tie goes to the first.
RULES = (0.0, 0.25, 0.5, 1.0)
#: This is added to ‖Py‖², so that a class that gives a sample no code still has a finite residual.
LEAST_CODE_ENERGY = 1e-12


def under_rule(residuals: Any, code_energies: Any, rule: float) -> Any:
    """Return the squared residuals that decide a label, from ‖y − DPy‖² and ‖Py‖². They may be ONNX tensors."""
    return residuals / (code_energies + LEAST_CODE_ENERGY) ** rule
