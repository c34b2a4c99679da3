"""The methods that the paper compares RA-DPL with."""
