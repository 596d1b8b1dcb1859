"""python -m sparc2d.steps RULE SETTINGS THREADS LOG OUTPUT [INPUT ...]"""

import os
import sys

# Threaded BLAS sums in an order that depends on the core count. NumPy reads this on import.
os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", OMP_NUM_THREADS="1")

from sparc2d.steps.job import main

sys.exit(main(sys.argv[1:]))
