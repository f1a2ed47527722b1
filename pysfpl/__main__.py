"""``python -m pysfpl``."""

import sys

from pysfpl.cli import main

sys.exit(main())
