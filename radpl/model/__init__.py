"""A whole model: training it, saving and loading it, and asking it which samples to label."""

from radpl.model.pipeline import Model

__all__ = ["Model"]
