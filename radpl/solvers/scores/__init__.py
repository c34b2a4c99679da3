"""From class residuals to probabilities and familiarity."""
