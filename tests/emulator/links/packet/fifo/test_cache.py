"""numba's cache on disk. Each test works on a copy of the kernel, and compiles only a line or two of it."""

import os
import shutil
import subprocess
import sys

import pytest

from netloop.emulator.links.packet.fifo import kernel

CALLER = """
import kernel

@kernel.kernel
def none():
    return kernel.NONE

print(none(), len(none.stats.cache_hits))
"""


@pytest.fixture
def call_kernel(tmp_path):
    """Returns a constant of the kernel as compiled code in another file sees it, and whether that code was cached."""
    shutil.copy(kernel.__file__, tmp_path)
    (tmp_path / "caller.py").write_text(CALLER)

    def call(**variables):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        command = [sys.executable, "-B", "caller.py"]
        done = subprocess.run(command, cwd=tmp_path, env=environment | variables, capture_output=True, timeout=120)
        assert done.returncode == 0, done.stderr.decode()
        constant, cache_hits = map(int, done.stdout.split())
        return constant, cache_hits > 0

    return call


def test_the_kernel_runs_where_no_cache_folder_can_be_written(call_kernel, tmp_path):
    blocker = tmp_path / "__pycache__"
    blocker.touch()  # not even root can make a folder where a file is
    assert call_kernel(HOME=str(blocker), XDG_CACHE_HOME=str(blocker), NUMBA_CACHE_DIR=str(blocker)) == (-1, False)


@pytest.mark.slow
def test_a_change_of_the_kernel_renews_the_cache_of_a_caller_in_another_file(call_kernel, tmp_path):
    assert call_kernel() == (-1, False)
    assert call_kernel() == (-1, True)
    copy = tmp_path / "kernel.py"
    copy.write_text(copy.read_text().replace("NONE = -1", "NONE = -7"))
    assert call_kernel() == (-7, False)
