"""Makes `python -m netloop` the same as the `netloop` command."""

import sys

# `python -m` puts the working folder first on the import path. If that is somebody's run folder, a `numpy.py` in it
# would be run in place of the library.
if not sys.flags.safe_path:
    del sys.path[0]

from netloop.cli import main

sys.exit(main())
