"""`python -m sldg` is the `sldg` command."""

import sys

from sldg._cli.main import main

sys.exit(main())
