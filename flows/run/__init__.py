"""The Prefect flows that fit and score, their tasks, and where those run."""
