"""Makes `python -m netloop` the same as the `netloop` command."""

import sys

from netloop.cli import main

sys.exit(main())
