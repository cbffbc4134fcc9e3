"""`python -m regrade`."""

import sys

from regrade.cli.main import main

sys.exit(main())
