"""Unlabelled samples: which to label next, and what to learn from the rest."""
