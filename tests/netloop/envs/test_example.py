import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

EXAMPLE = Path(__file__).parents[3] / "examples/train_routing.py"


@pytest.mark.slow
def test_the_example_trains_a_policy_and_compares_it(tmp_path):
    budget = ["--generations=1", "--population=2", "--seeds=1", "--delays=1s", "--networks=mate"]
    done = subprocess.run([sys.executable, EXAMPLE, *budget], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert np.load(tmp_path / "runs/trained-routing/trained_routing.npz")["output"].any()
    (row,) = (line.split() for line in done.stdout.splitlines() if line.startswith("mlu_mean"))
    _, untrained, link_slopes = map(float, row[-3:])
    assert link_slopes < 1 < untrained  # the first paths overload a link, and so does an even split for most of the run
