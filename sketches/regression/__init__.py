"""Robust regression from a sample of the rows."""
