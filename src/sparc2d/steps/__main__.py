"""This module runs one step in a process of its own.

python -m sparc2d.steps RULE SETTINGS THREADS LOG OUTPUT [NAME=INPUT ...]
"""

import sys

from sparc2d.base.startup import collect_less

collect_less()

from sparc2d.steps.job import main  # noqa: E402

sys.exit(main(sys.argv[1:]))
