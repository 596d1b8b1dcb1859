"""python -m sparc2d.steps RULE SETTINGS THREADS LOG OUTPUT [INPUT ...]"""

import sys

from sparc2d.steps.job import main

sys.exit(main(sys.argv[1:]))
