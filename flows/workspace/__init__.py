"""A workspace: where it keeps things, making one, and adding data to it."""

from flows.workspace.folder import Workspace, dvc_command

__all__ = ["Workspace", "dvc_command"]
