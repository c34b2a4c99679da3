"""Labels that a model predicted and nobody has checked, and the folders into which a model sorts images."""
