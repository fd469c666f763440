"""Write weights, and enter them in the manifest beside them."""

import hashlib
import json
from pathlib import Path

import numpy as np

from skfilters_adaptive._denoise.weights import FOLDER

FORMAT_VERSION = 1


def save(name, weights, *, settings, scores, folder=FOLDER):
    """`weights` are tensors by name, from the script `fit_NAME.py`. `settings` has the `seed`."""
    arrays = {key: value.detach().numpy().astype(np.float32) for key, value in weights.items()}
    Path(folder).mkdir(parents=True, exist_ok=True)
    np.savez(Path(folder) / f"{name}.npz", **arrays)
    describe(name, settings=settings, scores=scores, folder=folder)


def describe(name, *, settings, scores, folder=FOLDER):
    """Write the manifest's entry for a file of weights, and keep the others."""
    path, file = Path(folder) / "manifest.json", Path(folder) / f"{name}.npz"
    entries = json.loads(path.read_text("utf-8"))["weights"] if path.exists() else {}
    entries[file.name] = {
        "sha256": hashlib.sha256(file.read_bytes()).hexdigest(),
        "script": f"fitting/fit_{name}.py",
        "seed": settings["seed"],
        "settings": {key: value for key, value in settings.items() if key != "seed"},
        "scores": scores,
    }
    manifest = {"format_version": FORMAT_VERSION, "weights": dict(sorted(entries.items()))}
    path.write_text(json.dumps(manifest, indent=2) + "\n", "utf-8", newline="\n")
