"""Evaluating a method: splitting a data set, corrupting it, fitting and scoring. Nothing here tracks runs."""
