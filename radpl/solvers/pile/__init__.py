"""Unlabelled samples: which to label next (active learning), and what to learn from the rest (self-training)."""
