"""Sliding windows and time decay over any mergeable sketch."""
