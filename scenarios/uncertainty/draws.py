"""Random draws that depend on what they are for, and never on what was drawn before."""

import hashlib
import json

import numpy as np


def _bits(*key: object) -> int:
    text = json.dumps([str(part) for part in key])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:16], "big")


def uniform(*key: object) -> float:
    """In [0, 1)."""
    return (_bits(*key) >> 75) / 2**53


def generator(*key: object) -> np.random.Generator:
    return np.random.default_rng(_bits(*key))
