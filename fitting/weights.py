"""Write weights into the package."""

import numpy as np

from skfilters_adaptive._denoise.weights import FOLDER


def save(name, weights):
    arrays = {key: value.detach().numpy().astype(np.float32) for key, value in weights.items()}
    np.savez(FOLDER / f"{name}.npz", **arrays)
