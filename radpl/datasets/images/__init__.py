"""A tree of image files: which of them count, and where their labels are."""
