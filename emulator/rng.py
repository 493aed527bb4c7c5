"""Random streams. Each derives from the run's seed and its purpose alone, so that no stream shifts another."""

import hashlib
import json
import random

import numpy as np


def _entropy(seed: int, purpose: tuple[str, ...]) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps([seed, *purpose]).encode()).digest()[:16])


def random_generator(seed: int, *purpose: str) -> random.Random:
    return random.Random(_entropy(seed, purpose))


def numpy_generator(seed: int, *purpose: str) -> np.random.Generator:
    return np.random.default_rng(_entropy(seed, purpose))
