"""Partition of a network from its transitions."""
