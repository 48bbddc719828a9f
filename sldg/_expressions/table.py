"""An array inside an expression graph."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from sldg._support.arrays import Floats


@dataclass(frozen=True)
class Table:
    """An array that is known by its content, so equal arrays give one node and one hash."""

    digest: str
    values: Floats = field(compare=False, repr=False)
    has_jumps: bool = False
    """Whether the entries are the edges of data that jump there."""

    @classmethod
    def of(cls, values: Floats, has_jumps: bool = False) -> "Table":
        """Return the table of a flat copy."""
        flat = np.ravel(values).astype("<f8") + 0.0  # -0 becomes 0
        return cls(hashlib.sha256(flat.data).hexdigest(), flat, has_jumps)

    def take(self, index: Floats) -> Floats:
        """Return the entries at some indices."""
        return np.asarray(self.values[np.asarray(index).astype(np.int64)])

    def search(self, x: Floats) -> Floats:
        """Return the interval between increasing entries that holds x, or else the nearest."""
        return np.searchsorted(self.values[1:-1], x, side="right")

    def __str__(self) -> str:
        return self.digest
