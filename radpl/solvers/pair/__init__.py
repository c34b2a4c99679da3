"""RA-DPL's linear dictionary pair."""
