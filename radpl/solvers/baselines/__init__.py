"""The solvers of the methods that the paper compares RA-DPL with."""
