"""The stages of dvc.yaml, a file each."""
