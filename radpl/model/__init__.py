"""A whole model: training it, saving and loading it, and suggesting which samples to label."""

from radpl.model.pipeline import Model

__all__ = ["Model"]
