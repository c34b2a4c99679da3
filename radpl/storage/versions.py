"""The version of an estimator's stored state, in a model file and in a pickle alike."""

from typing import Any

from radpl.errors import check_version
from radpl.training_set import TrainingSet, by_heading

#: Raise it whenever a stored class, argument or attribute changes its meaning, and add a step to ``upgrades``.
VERSION = 2
VERSION_KEY = "_radpl_version"


class Storable:
    """Mixin for our estimators. Their state carries its version, and is brought up to date when it is loaded."""

    #: A ``Model`` keeps this with its first step, and a fit drops it.
    trained_on_: TrainingSet | None = None

    def _in_training_order(self, X: Any) -> Any:
        return by_heading(X, self.trained_on_.columns if self.trained_on_ else None)

    def __getstate__(self) -> dict[str, Any]:
        state: Any = super().__getstate__()
        return state | {VERSION_KEY: VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(VERSION_KEY, 1)
        check_version(version, VERSION)
        if version == 1:
            from radpl.storage.upgrades import upgrade_from_1  # it imports every kind of value

            upgrade_from_1(type(self), state)
        vars(self).update(state)


def is_state(name: str) -> bool:
    """Whether an attribute is fitted state, which is what a model file holds."""
    return name.endswith("_") and not name.startswith("_")
