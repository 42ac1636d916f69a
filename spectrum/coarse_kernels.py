"""Feeding kernels on a coarse grid of quadratic splines, for the approximate model.

The coarse kernel is the least-squares projection of the fine one onto the splines, for predators and prey.
It is found on a circle of bins so long that the two ends do not meet.
"""

from dataclasses import dataclass

import numpy as np

from spectrum.physiology import Floats

WIDEST_SPACING = 0.7  # of the nodes, in ln weight
LARGEST_ERROR = 0.04  # of any predator's kernel, in root mean square, and mostly at its cut


@dataclass(frozen=True)
class CoarseKernels:
    """Every predator's preference for prey."""

    shares: Floats  # each bin of a block by the three nodes that it shares itself among
    taps: Floats  # predator by the number of nodes that the prey is lighter; a negative index wraps round
    error: Floats  # predator by its bin in a block by the bins that the prey is lighter: exact minus coarse

    @property
    def block(self) -> int:
        """The bins from one node to the next."""
        return len(self.shares)


def coarse_kernels(taps: Floats, own_size: int, bin_ratio: float) -> CoarseKernels:
    """On the coarsest grid that describes them well. `taps` and `own_size` are from `packing.all_taps`."""
    for block in range(int(WIDEST_SPACING / np.log(bin_ratio)), 1, -1):
        coarse = _projected(taps, own_size, block)
        if ((coarse.error**2).sum(axis=2).mean(axis=1) <= LARGEST_ERROR**2 * (taps**2).sum(axis=1)).all():
            return coarse
    return _projected(taps, own_size, 1)


def _projected(taps: Floats, own_size: int, block: int) -> CoarseKernels:
    nodes = 2 * (taps.shape[1] // block) + 64
    bins = nodes * block
    box = np.ones(block)
    spline = np.zeros(bins)  # of the node whose last block is the third
    spline[2 * (block == 1) :][: 3 * block - 2] = np.convolve(np.convolve(box, box), box) / block**2
    exact = np.roll(np.pad(taps, ((0, 0), (0, bins - taps.shape[1]))), -own_size, axis=1)
    power = np.abs(np.fft.rfft(spline)) ** 2
    overlaps = np.fft.rfft(np.fft.irfft(power, bins)[::block])  # of the splines with one another
    projections = np.fft.irfft(np.fft.rfft(exact) * power, bins)[:, ::block]
    coarse = np.fft.irfft(np.fft.rfft(projections) / overlaps**2, nodes)
    shares = np.ascontiguousarray(spline[: 3 * block].reshape(3, block)[::-1].T)

    # What predators in block 0 make of the prey d bins lighter, which lie in block `prey_block`.
    prey_block, prey_bin = np.divmod(np.arange(block)[:, None] - np.arange(bins), block)
    described = sum(
        shares[:, ours, None] * coarse[:, (ours - prey_block - theirs) % nodes] * shares[prey_bin, theirs]
        for ours in range(3)
        for theirs in range(3)
    )
    return CoarseKernels(shares, coarse, exact[:, None] - described)
