import json

import numpy as np
import torch

from fitting import fit_blend
from skfilters_adaptive._denoise.movies import blending
from skfilters_adaptive._denoise.weights import FOLDER


def test_a_tiny_fit_learns_and_the_kernels_give_its_shares(monkeypatch):
    given = fit_blend.examples(5, 3, 1)
    before, after = (fit_blend.fit(given, steps, 0) for steps in (0, 150))
    name = "median ratio to the best way"
    assert fit_blend.scores_of(after, given)[name] < min(
        fit_blend.scores_of(before, given)[name], 1.05
    )

    weights = {key: value.detach().numpy() for key, value in after.exported().items()}
    monkeypatch.setattr(blending, "fitted", lambda name: weights)
    evidence = given.features[0], given.distances[0]
    expected = after(*map(torch.from_numpy, evidence)).detach().numpy()[:, 1:]
    np.testing.assert_allclose(
        blending.shares_of(*(own.T for own in evidence)).T, expected, atol=1e-3
    )


def test_the_manifest_has_the_settings_of_the_shipped_weights():
    entry = json.loads((FOLDER / "manifest.json").read_text("utf-8"))["weights"]["blend.npz"]
    assert {"seed": entry["seed"], **entry["settings"]} == fit_blend.settings_of()
