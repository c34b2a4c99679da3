"""Turning class residuals into probabilities, familiarity and sets of labels, calibrated by cross-validation."""
