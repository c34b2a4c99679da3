"""What was last decided for an alias, which the registry keeps as a tag of the model's name."""

import json
from dataclasses import asdict, dataclass
from typing import Self

from flows.release.lock_entry import md5_of
from flows.tracking.registry import Registry


@dataclass(frozen=True)
class Decision:
    """The last decision on an alias.

    Nothing is decided again until the key of the inputs changes, so a choice by hand stands.
    """

    #: The key, or its MD5 if the decision was read from dvc.lock.
    key: str
    #: The version that was judged, and the one that had the alias afterwards.
    version: int
    champion: int | None

    @classmethod
    def last(cls, registry: Registry, alias: str) -> Self | None:
        try:
            return cls(**json.loads(registry.note(f"radpl.decision.{alias}") or ""))
        except (ValueError, TypeError):  # there is none, or it has been edited in MLflow's UI
            return None

    def save(self, registry: Registry, alias: str) -> None:
        registry.set_note(f"radpl.decision.{alias}", json.dumps(asdict(self)))

    def is_for(self, key: str) -> bool:
        """Return whether it was made for these inputs. Either key may be in either form."""
        return self.key in (key, md5_of(key.encode())) or key == md5_of(self.key.encode())


def experiment_of(name: str) -> str:
    """Return the name of a model's experiment in MLflow. Whoever moves its aliases holds the lock of this name."""
    return f"model {name}"
