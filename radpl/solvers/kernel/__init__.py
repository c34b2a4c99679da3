"""The dictionary pair in a kernel's space, and the choice of that kernel."""
