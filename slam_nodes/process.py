"""What our executables do first, before the heavy imports."""

import gc
import os


def prepare_process() -> None:
    # Our matrices are small: BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # At Python's usual pace the collector takes a fifth of the start-up, and finds nothing.
    gc.set_threshold(50_000)
