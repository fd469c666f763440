"""What the name of a NIfTI file and the files beside it say, as BIDS and dcm2niix write them."""

from __future__ import annotations

import re
from collections.abc import Mapping

from ..._metadata.history import from_json
from ..._model import SIDECAR_ENDINGS
from ..._storage.location import exists, explained, join, name_of, open_binary, parent_of

_ENDING = re.compile(r"\.(nii|hdr|img)(\.gz)?$", re.IGNORECASE)
#: Without a subject, "phase" at the end of a name may be that of a contrast agent.
_PHASE_NAME = re.compile(r"(^|_)part-phase(_|$)|^sub-.*_phase[12]?$|_phasediff$|_ph$")


def sidecars_of(location: str) -> dict[str, bytes]:
    """The content of each, by its ending."""
    found = {}
    for ending in SIDECAR_ENDINGS if _ENDING.search(name_of(location)) else ():
        path = join(parent_of(location), _stem(location) + ending)
        if exists(path):
            with open_binary(path) as file, explained(path):
                found[ending] = file.read()
    return found


def is_phase(location: str, sidecars: Mapping[str, bytes]) -> bool:
    facts = from_json(sidecars.get(".json", b"").decode("utf-8-sig", "replace"))
    facts = facts if isinstance(facts, dict) else {}
    image_type = facts.get("ImageType")
    words = {*map(str, image_type if isinstance(image_type, list) else ())}
    words |= {str(facts.get("ComplexImageComponent")), str(facts.get("Units"))}
    return bool(words & {"P", "PHASE", "rad"} or _PHASE_NAME.search(_stem(location)))


def _stem(location: str) -> str:
    return _ENDING.sub("", name_of(location))
