import sys

from netloop.cli import main

sys.exit(main())
