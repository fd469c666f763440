"""Fill holes from the pixels beside them, for a function that cannot pass over them."""

from __future__ import annotations

import numpy as np

from .._core.regions import Shape


def filled(image: np.ndarray, holes: np.ndarray, reach: Shape) -> np.ndarray:
    """Give each hole within `reach` of a valid pixel the nearest one, an axis at a time; else 0.

    The earlier pixel wins a tie, so the choice does not depend on where the tile starts.
    """
    image, holes = np.where(holes, image.dtype.type(0), image), holes.copy()
    for axis in reversed(range(image.ndim)):
        values, empty = np.moveaxis(image, axis, 0), np.moveaxis(holes, axis, 0)
        valid = ~empty
        for step in range(1, reach[axis] + 1):
            before, after = slice(None, -step), slice(step, None)
            for source, target in ((before, after), (after, before)):
                taken = empty[target] & valid[source]
                values[target][taken] = values[source][taken]
                empty[target] ^= taken
    return image
