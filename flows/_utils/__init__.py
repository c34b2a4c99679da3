"""The terminal, signals and child processes."""
