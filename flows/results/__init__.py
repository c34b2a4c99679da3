"""Summaries of finished fits, for the terminal and for the folder results/."""
