"""Speed, measured in units of one dense eigenvalue problem. Run `python -m benchmarks`."""

import os

# One thread, set before numpy loads; child processes inherit it.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
