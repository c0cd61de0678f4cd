"""``python -m jaxts``."""

import sys

from jaxts.cli import main

sys.exit(main())
