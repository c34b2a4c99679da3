"""Faults in the samples: wrong labels, outliers, covered pixels, and classes that differ by their sign."""
