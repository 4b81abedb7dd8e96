"""Measurements of the project's targets. `python -m benchmarks` runs them and writes the docs."""
