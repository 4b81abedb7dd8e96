"""Measurements of the project's targets. `python -m benchmarks` runs them and writes the docs."""

import os

# Figures are for one core, as in the command. An idle BLAS thread spins, and doubles the CPU time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
