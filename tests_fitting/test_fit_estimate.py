"""The networks of the noise estimate can be fitted, and PyTorch's verdict is the package's."""

import json

import numpy as np
import pytest
import torch

from fitting import examples, fit_bounds, fit_evidence, layers
from fitting.specimens import specimen
from skfilters_adaptive._denoise.weights import fitted
from skfilters_adaptive._noise import evidence, measuring


@pytest.mark.parametrize("script", [fit_bounds, fit_evidence])
def test_a_tiny_fit_writes_weights_of_the_shipped_form(script, tmp_path):
    sizes = [f"--{name}=20" for name in ("specimens", *script.DEFAULTS) if name != "seed"]
    script.main([*sizes, f"--folder={tmp_path}"])
    ((name, entry),) = json.loads((tmp_path / "manifest.json").read_text())["weights"].items()
    assert np.isfinite(list(entry["scores"].values())).all()
    with np.load(tmp_path / name) as found:
        shipped = fitted(name.removesuffix(".npz"))
        assert {k: v.shape for k, v in found.items()} == {k: v.shape for k, v in shipped.items()}


@pytest.mark.parametrize("statement", range(len(evidence.STATEMENTS)))
def test_the_fit_and_the_package_reach_the_same_verdict(statement, monkeypatch):
    rng, seen, examine = np.random.default_rng(4), [], measuring.Examined.of
    monkeypatch.setattr(measuring.Examined, "of", lambda *a: seen.append(examine(*a)) or seen[-1])
    weights = fitted("evidence")
    sizes = [weights["weights 0"].shape[1], *(len(weights[f"biases {n}"]) for n in range(3))]
    network = layers.new_network(*sizes)
    with torch.no_grad():
        for name, values in layers.exported(network).items():
            values[...] = torch.tensor(weights[name])
    bank = [specimen(rng) for _ in range(4)]
    for _ in range(12):
        batch = {k: torch.tensor(v) for k, v in examples.evidence_example(rng, bank).items()}
        found = fit_evidence.spectra_of(
            network(torch.tensor(evidence.heeding_marks(batch["features"].numpy())).float()),
            batch,
            statement,
        )[0].detach()
        expected = seen[-1].evidence.verdict(evidence.STATEMENTS[statement]).spectrum
        levels = 1 if evidence.is_white(expected) else 3  # The package then evens the others.
        found, expected = found[:levels, 1:], expected.reshape(3, -1)[:levels, 1:]
        np.testing.assert_allclose(found, expected, rtol=2e-3)
