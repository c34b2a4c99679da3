"""Helpers that know nothing of models or data sets. None of them is public."""
