import json
from pathlib import Path

from skfilters_adaptive._denoise.weights import FOLDER, digest

MANIFEST = json.loads((FOLDER / "manifest.json").read_text("utf-8"))


def test_the_manifest_has_the_digest_of_each_file_of_weights():
    assert MANIFEST["format_version"] == 1
    listed = {name: entry["sha256"] for name, entry in MANIFEST["weights"].items()}
    assert listed == {path.name: digest(path.stem) for path in FOLDER.glob("*.npz")}


def test_the_manifest_says_how_each_was_made():
    for entry in MANIFEST["weights"].values():
        assert entry.keys() == {"sha256", "script", "seed", "settings", "scores"}
        assert (Path(__file__).parents[2] / entry["script"]).is_file()
