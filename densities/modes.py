"""A law with several modes: which mode given z, and then the location within it."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

import tlframe

from .location import locate
from .shapes import Mixture

_BINS = 100


def by_modes(sample: tlframe.Sample) -> tlframe.Conditional | None:
    """None unless deep valleys split the histogram of x into two to four well-filled parts."""
    counts, edges = np.histogram(sample.x, _BINS, tuple(np.quantile(sample.x, [0.005, 0.995])))
    height = gaussian_filter1d(counts.astype(float), 3, mode="constant")
    valleys, found = find_peaks(-height, prominence=0.15 * height.max())
    valleys = valleys[found["prominences"] > height[valleys] * 2 / 3]
    mode = np.searchsorted(edges[valleys], sample.x)
    if not 1 <= len(valleys) <= 3 or np.bincount(mode).min() < 30:
        return None
    parts = [locate(sample.take(mode == k), flexible=True).law() for k in range(len(valleys) + 1)]
    shares = replace(sample, levels=len(parts)).regress(mode, "level")
    return Mixture(parts, shares, discrete=False)
