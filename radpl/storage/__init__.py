"""Storing fitted estimators in files and pickles, and reading those of every earlier release."""
