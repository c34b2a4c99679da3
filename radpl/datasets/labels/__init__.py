"""The labels of image files, from folder names, file names or label files. `source` chooses among these."""
