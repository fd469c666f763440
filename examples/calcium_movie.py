"""
Denoise a calcium movie
=======================

Each frame of this movie has a few photons a pixel. With ``time_axis``,
`~skfilters_adaptive.denoise` uses the other frames too, and a transient still starts in its own
frame. Passing time off as depth lowers the transient, and shows it early.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage

from skfilters_adaptive import denoise

# %%
# Simulate nine neurons, each of which fires twice.

rng = np.random.default_rng(0)
time, (y, x) = np.arange(120), np.indices((48, 48))
cells = [np.hypot(y - row, x - column) < 4.5 for row in (9, 24, 39) for column in (9, 24, 39)]
onsets = np.array([20, 70]) + rng.integers(0, 25, (len(cells), 2))

truth = np.full((len(time), 48, 48), 1.5)
for cell, own in zip(cells, onsets, strict=True):
    trace = 1.5 + sum(4 * (time >= onset) * np.exp(-abs(time - onset) / 8) for onset in own)
    truth += trace[:, None, None] * ndimage.gaussian_filter(1.0 * cell, 0.8)
noisy = rng.poisson(truth).astype(np.uint16)

# %%
# Counts this low need a result in floats.

movies = {
    "Noisy": noisy,
    "Time as depth": denoise(noisy, output=np.float32),
    "time_axis=0": denoise(noisy, time_axis=0, output=np.float32),
    "Truth": truth,
}

# %%
# Show the frame in which the middle neuron fires, and the trace of one of its pixels.

figure, (top, bottom) = plt.subplots(2, 4, figsize=(11, 5), layout="constrained", sharey="row")
for picture, plot, (title, movie) in zip(top, bottom, movies.items(), strict=True):
    picture.imshow(movie[onsets[4, 0]], cmap="magma", vmin=0, vmax=8)
    picture.set_title(title)
    picture.set_axis_off()
    plot.plot(truth[:, 24, 24], color="0.75")
    plot.plot(movie[:, 24, 24], linewidth=1)
    plot.set_xlabel("Frame")
bottom[0].set_ylabel("Photons")
plt.show()

# %%
# Measure the error, and how much of the rise is there at the onset and one frame before.


def rise(movie, lag):
    traces = [movie[:, cell].mean(axis=1) for cell in cells]
    return sum((own[at + lag] - own[at - 5]).sum() for own, at in zip(traces, onsets, strict=True))


for title, movie in list(movies.items())[:3]:
    kept, early = rise(movie, 0) / rise(truth, 0), rise(movie, -1) / rise(truth, 0)
    error = np.sqrt(np.mean((movie - truth) ** 2))
    print(f"{title}: RMS error {error:.2f}, rise {kept:.0%}, early {abs(early):.0%}")
