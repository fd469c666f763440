import hashlib
import json

import numpy as np
import pytest
import torch

from fitting import fit_shrinkage
from fitting.network import Network
from fitting.weights import save
from skfilters_adaptive._denoise.weights import FOLDER, fitted


def _entries(folder):
    return json.loads((folder / "manifest.json").read_text("utf-8"))["weights"]


def test_pytorch_is_the_cpu_build():
    assert torch.version.cuda is None


def test_a_tiny_fit_learns_and_leaves_the_package_alone(tmp_path):
    shipped = {path: path.read_bytes() for path in FOLDER.glob("*.*")}
    save("other", {"a": torch.ones(2)}, settings={"seed": 9}, scores={}, folder=tmp_path)
    fit_shrinkage.main(["--steps=60", "--scenes=12", "--seed=3", f"--folder={tmp_path}"])
    assert {path: path.read_bytes() for path in FOLDER.glob("*.*")} == shipped

    entry, file = _entries(tmp_path)["shrinkage.npz"], tmp_path / "shrinkage.npz"
    assert _entries(tmp_path)["other.npz"]["seed"] == 9
    assert entry["sha256"] == hashlib.sha256(file.read_bytes()).hexdigest()
    assert (entry["seed"], entry["settings"]["steps"]) == (3, 60)
    with np.load(file) as weights:
        shapes = {name: (values.shape, values.dtype) for name, values in weights.items()}
    assert shapes == {name: (v.shape, v.dtype) for name, v in fitted("shrinkage").items()}
    torch.manual_seed(3)
    untrained = fit_shrinkage.scores_of(Network(), 12)
    assert entry["scores"]["mean gain in dB"] > untrained["mean gain in dB"] + 0.5


def test_the_manifest_has_the_settings_and_scores_of_the_shipped_weights():
    entry = _entries(FOLDER)["shrinkage.npz"]
    assert {"seed": entry["seed"], **entry["settings"]} == fit_shrinkage.settings_of()
    scores = fit_shrinkage.scores_of(Network.of(fitted("shrinkage")))
    assert scores == pytest.approx(entry["scores"], abs=0.05)
