"""Random generators, each seeded from the run's seed and its own purpose alone.

So the draws of one generator never shift those of another, and every process can make the same generator for itself.
"""

import hashlib
import json
import random

import numpy as np


def _entropy(seed: int, purpose: tuple[str, ...]) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps([seed, *purpose]).encode()).digest()[:16])


def random_generator(seed: int, *purpose: str) -> random.Random:
    """Returns a new generator of the standard library for a purpose, such as `"agent", node, role`."""
    return random.Random(_entropy(seed, purpose))


def numpy_generator(seed: int, *purpose: str) -> np.random.Generator:
    """Returns a new numpy generator for a purpose, such as `"link", source, target`."""
    return np.random.default_rng(_entropy(seed, purpose))
