"""Handling faults in the data: wrong labels, outliers, covered pixels, and classes that differ only in sign."""
