"""The Prefect flows that fit and score methods, their tasks, and the workers that run them."""
