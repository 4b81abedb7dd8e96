"""Norms of subsets of the items."""
