"""The states of a batch that kernels observe."""

from dataclasses import dataclass

from sldg._support.arrays import Flags, Floats, Ints, as_aligned


@dataclass(frozen=True)
class Frames:
    """A batch at some of its time levels. The arrays are valid until the batch moves on."""

    levels: Ints
    t: Floats
    k: Floats
    """The step that ended at each level; at level 0, the first step."""
    u: Floats
    """The fields: shape (frames, groups, components, cells, basis functions, lanes)."""
    brownian: Floats
    increments: Floats
    """Over the step that ended at each level."""
    xi: Floats
    """The fixed normals: shape (groups, normals, lanes)."""
    tallies: Floats
    """The tallies of mass since the start: shape (frames, groups, *`Scheme.tallies`, lanes)."""
    draw: int
    """Group i has the number `draw` + i, which no other group of samples has had."""

    def __len__(self) -> int:
        return self.levels.size

    def __getitem__(self, which: slice | Flags) -> "Frames":
        if not isinstance(which, slice) and which.all():
            return self
        u, B, dB = (as_aligned(a[which]) for a in (self.u, self.brownian, self.increments))
        levels, t, k, tallies = (a[which] for a in (self.levels, self.t, self.k, self.tallies))
        return Frames(levels, t, k, u, B, dB, self.xi, tallies, self.draw)
