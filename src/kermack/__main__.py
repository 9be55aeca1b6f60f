"""`python -m kermack`."""

import sys

from kermack.cli.main import main

sys.exit(main())
