"""Cutting simplices along planes across the axes, so that no piece reaches over any of them."""

import numpy as np

from sldg._support.arrays import Floats, Ints

_NEAR = 2e-4  # the share of a simplex's extent within which a plane only grazes it


def planes_within(x: Floats, planes: Floats, extents: Floats | None = None) -> tuple[Ints, Ints]:
    """Return the range of ascending `planes` that cut each simplex, given its vertices' `x`."""
    slack = _NEAR * np.ptp(x, axis=1) if extents is None else 1e-9 * extents
    first = np.searchsorted(planes, x.min(axis=1) + slack, side="right")
    return first, np.maximum(np.searchsorted(planes, x.max(axis=1) - slack), first)


def clipped(corners: Floats, planes: list[Floats]) -> tuple[Ints, Floats]:
    """Return the owner of each piece of some simplices, and its vertices' shares of the owner's.

    `corners` has the shape (simplices, vertices, axes), and `planes` an array for each axis.
    """
    count, size, _ = corners.shape
    owners, shares = np.arange(count), np.tile(np.eye(size), (count, 1, 1))
    for x, cuts in zip(np.moveaxis(corners, 2, 0), planes, strict=True):
        finished, extents = [], np.ptp(x, axis=1)
        origins = x.min(axis=1, keepdims=True)
        while owners.size:
            at = origins[owners] + (shares @ (x - origins)[owners, :, None])[..., 0]
            first, end = planes_within(at, cuts, extents[owners] + 1e-6 * np.abs(at[:, 0]))
            is_cut = end > first
            finished.append((owners[~is_cut], shares[~is_cut]))
            owners, shares, at = owners[is_cut], shares[is_cut], at[is_cut]
            # The roundest number in the range stays that of both parts, until it cuts neither.
            bits = np.frexp(first[is_cut] ^ end[is_cut])[1] - 1
            plane, rows = cuts[(end[is_cut] >> bits << bits) - 1], np.arange(owners.size)
            low, high = (rows, at.argmin(axis=1)), (rows, at.argmax(axis=1))
            share = ((plane - at[low]) / (at[high] - at[low]))[:, None]
            parts = np.stack([shares, shares])
            parts[0][low] = parts[1][high] = shares[low] + share * (shares[high] - shares[low])
            owners, shares = np.tile(owners, 2), parts.reshape(-1, size, size)
        owners, shares = map(np.concatenate, zip(*finished, strict=True))
    order = np.argsort(owners, kind="stable")
    return owners[order], shares[order]
