"""The dictionary pair in a kernel's feature space, and the choice of that kernel."""
