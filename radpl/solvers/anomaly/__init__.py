"""Finding defects with a dictionary of the patches of good images."""
