"""Images as a data set, whether they come as files or as rows of pixels."""
