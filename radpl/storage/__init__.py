"""Fitted estimators in files and pickles, from this release and every earlier one."""
