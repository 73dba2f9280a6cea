"""Measurements. BLAS runs on one thread throughout, as it does in the service."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"
