import subprocess
import sys

import pytest

PROGRAM = """
import sys
from netloop.deploy.runtimes import worker_main
sys.platform = sys.argv[1]
worker_main._set_title("netloop node a")
print("setproctitle" in sys.modules)
"""


@pytest.mark.parametrize(("platform", "loaded"), [("darwin", "False"), ("linux", "True")])
def test_a_worker_never_loads_setproctitle_on_macos(platform, loaded):
    done = subprocess.run([sys.executable, "-c", PROGRAM, platform], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == loaded
