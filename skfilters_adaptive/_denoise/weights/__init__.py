"""What the scripts in the repository's folder `fitting` wrote. manifest.json says how."""

from __future__ import annotations

import functools
import hashlib
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent


@functools.cache
def fitted(name: str) -> dict[str, np.ndarray]:
    with np.load(FOLDER / f"{name}.npz") as file:
        return dict(file)


@functools.cache
def digest(name: str) -> str:
    """Of the file itself, so that weights which the manifest does not know are told apart too."""
    return hashlib.sha256((FOLDER / f"{name}.npz").read_bytes()).hexdigest()


def network(name: str, values: np.ndarray) -> np.ndarray:
    """Run fully connected layers, with a ReLU between them, on the last axis of `values`."""
    weights = fitted(name)
    for layer in range(len(weights) // 2):
        values = np.maximum(values, 0) if layer else values
        values = values @ weights[f"weights {layer}"].T + weights[f"biases {layer}"]
    return values
