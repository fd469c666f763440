import numpy as np

from skfilters_adaptive.io._cache import TileCache


def test_a_tile_that_another_thread_used_up_is_not_kept_whole():
    cache, place = TileCache(), (slice(64, 128),)
    tile, halo = (place, np.arange(64)), (slice(64, 66),)
    cache.keep("tile", tile, place, (slice(62, 130),))
    cache.keep("tile", tile, halo, (slice(0, 66),))
    assert cache.find("tile", halo)[1].tolist() == [0, 1]
    assert cache.find("tile", place) is None
