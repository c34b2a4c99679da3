"""Writing the methods in params.yaml so that `dvc exp run --set-param` can change one of their settings.

DVC cannot set a key within a list, and it refuses a new key unless a + stands before it.
"""

import os
from collections.abc import Iterable
from typing import Any

from ruamel.yaml.comments import CommentedMap

from flows._utils.console import say
from flows.config.params import editing
from flows.config.schema import Design
from flows.config.yaml_files import plain_yaml, read_yaml
from flows.workspace.folder import Workspace, git
from radpl._utils.checks import arguments
from radpl.model.methods import find_method

#: The settings that are written out with their defaults, so that a sweep over one of them needs no +.
USUALLY_SWEPT = {"radpl": ("ridge", "rule", "alpha", "beta", "lam"), "dpl": ("tau", "lam", "gamma", "rule")}
DEFAULT_METHODS = list(Design().methods)


def method_entries(names: Iterable[str]) -> CommentedMap:
    """Return a mapping from each method to its usual settings, at their defaults. Each method takes one line."""
    entries = CommentedMap()
    for name in names:
        entries[name] = CommentedMap({key: _default(name, key) for key in USUALLY_SWEPT.get(name, ())})
        entries[name].fa.set_flow_style()
    return entries


def spell_out_methods(experiment: CommentedMap) -> None:
    """Turn an experiment's list of methods, or the default one, into a mapping that runs the same fits."""
    if _has_mapping(experiment):
        return
    names = experiment.get("methods", DEFAULT_METHODS)
    experiment["methods"] = method_entries([names] if isinstance(names, str) else names)
    experiment.fa.set_block_style()


def upgrade_methods(workspace: Workspace) -> None:
    """Spell out the methods of every experiment that an earlier release wrote as a list, or left to the default."""
    experiments = read_yaml(workspace.params)["experiments"]
    if names := [name for name, experiment in experiments.items() if not _has_mapping(experiment)]:
        with editing(workspace.params) as document:
            for name in names:
                spell_out_methods(document["experiments"][name])
        say(f"Wrote out the methods of {', '.join(names)} in params.yaml, so that a sweep can reach them; commit it")


def restore_dropped_methods(workspace: Workspace) -> None:
    """Under `dvc exp run`, put back the default methods of an entry that listed none until --set-param named one."""
    baseline = os.environ.get("DVC_EXP_BASELINE_REV")
    committed = baseline and git(workspace.root, "show", f"{baseline}:./params.yaml")
    if not committed:
        return
    before, now = plain_yaml().load(committed), read_yaml(workspace.params)
    for section, defaults in (("experiments", DEFAULT_METHODS), ("studies", list(now.get("comparison", ())))):
        unlisted = [name for name, entry in before.get(section, {}).items() if "methods" not in entry]
        for name in unlisted:
            if dropped := _dropped(now.get(section, {}).get(name, {}), defaults):
                with editing(workspace.params) as document:
                    methods = document[section][name]["methods"]
                    document[section][name]["methods"] = {key: methods.get(key, {}) for key in defaults}
                say(f"{name} listed no methods in the last commit, so it keeps its default ones: {', '.join(dropped)}")


def _dropped(entry: dict[str, Any], defaults: list[str]) -> list[str]:
    """Return the default methods that the entry lacks, if all that it lists are settings of the other ones."""
    if not _has_mapping(entry):
        return []
    methods = entry["methods"]
    only_sets_defaults = bool(methods) and all(name in defaults and settings for name, settings in methods.items())
    return [name for name in defaults if name not in methods] if only_sets_defaults else []


def _has_mapping(entry: dict[str, Any]) -> bool:
    return isinstance(entry.get("methods"), dict)


def _default(method: str, setting: str) -> Any:
    return arguments(find_method(method).estimator)[setting]
