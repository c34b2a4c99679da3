"""params.yaml: its shape, reading and editing it, and the fits that it asks for."""
