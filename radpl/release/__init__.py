"""Deciding whether a new model may take the place of the one in use, and watching that one. See docs/releases.md."""
