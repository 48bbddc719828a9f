"""Observing one path on three levels: as given, with half the step, and with half the cells too."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from sldg._expressions import expression
from sldg._expressions.integrals import symbols_within
from sldg._expressions.switches import switches_of
from sldg._expressions.symbols import Kind
from sldg._geometry.contract import Space
from sldg._kernels.frames import Frames
from sldg._marching.marching import Batch
from sldg._marching.runner import Runner
from sldg._planning.integrand import Integrand
from sldg._sampling import sizes
from sldg._sampling.driver import Observer
from sldg._sampling.meters import Meters, named_quantities
from sldg._sampling.quantities import Quantity
from sldg._support import parallel
from sldg._support.arrays import Flags, Floats, Ints
from sldg._support.errors import SolverError

_ROUND_OFF = 1e-12  # of the largest component
_NOTHING = 1e-3  # of its floor: such a value is zero, and not merely small
_SKEWED = 4  # the largest sample over the mean, in moduli
_RANDOM = {Kind.W, Kind.B, Kind.XI, Kind.Z}


class Changes(Observer):
    """Measures the quantities on the three levels, and the differences between their fields.

    A sample's rows are the quantities on each level, and for each component the L² and L¹ norms of
    the middle level's field and the squared norms of both differences. The columns are the observed
    times. The samples that are `left_out` do not count.
    """

    def __init__(
        self,
        runner: Runner,
        quantities: Mapping[str, Quantity] | None,
        record: npt.ArrayLike | None,
        left_out: Sequence[int],
    ) -> None:
        scheme, named = runner.scheme, named_quantities(quantities)
        self._names, recorded = list(quantities or ()), scheme.times.recorded(record)
        self._probes, self._left_out = sizes.probe_levels(recorded), sorted(set(left_out))
        self._levels = np.union1d(recorded, self._probes)
        self._times, self._is_recorded = (
            scheme.times.at(self._levels),
            np.isin(self._levels, recorded),
        )
        levels = (
            (runner, 1),
            (runner.refined(cells=False), 2),
            (runner.refined(starts_alike=True), 2),
        )
        self._meters = [Meters(its, named, n * recorded, n * self._probes) for its, n in levels]
        self.runners = [meters.runner for meters in self._meters]
        self._spaces = [its.scheme.space for its in self.runners[1:]]
        self._count = scheme.signature.components
        self.shape = (3 * len(named) + 4 * self._count, self._levels.size)
        self.settings = {
            "quantities": self._meters[0].described(self._names),
            "record": scheme.times.at(recorded).tolist(),
        }
        terms = [f for name, _, nodes in runner.equation.terms() if name != "exact" for f in nodes]
        read = {s.kind for s in symbols_within(terms + self._meters[0].nodes)}
        self.is_random = runner.equation.is_noisy or bool(read & _RANDOM)
        has_flux = any(not expression.are_zero(its.flux) for its in runner.equation.as_written)
        self._has_shocks = has_flux or any(part.front_ratio for part in scheme.step.implicit)
        self.failures: list[list[SolverError]] = [[], [], []]
        """This rank's failed samples, on each level."""
        self.is_stable = True
        """Whether none of its samples has failed or grown unstable with the finer cells."""

    def footprint(self, samples: int) -> Counter[str]:
        """Return the bytes that observing needs on each rank, by purpose."""
        size, times = self.runners[-1].scheme.size, int(self._is_recorded.sum())
        purpose = f"the changes of {size:,} unknowns, recorded {times}×"
        return super().footprint(samples) + Counter({purpose: 24 * size * (times + 2)})

    def begin(self) -> None:
        """Make room for the sums over the samples."""
        times = int(self._is_recorded.sum())
        # Those of each difference, and of its product with the sample's norm.
        self._sums = [np.zeros((2, times, *its.scheme.shape)) for its in self.runners[1:]]
        self._least, self._most = np.full(self._count, np.inf), np.full(self._count, -np.inf)
        self._extents = np.zeros((len(self._names), self._probes.size, 3))

    def wanted(self, level: int) -> Callable[[Ints], Flags]:
        """Return the test for the time levels to observe, for one of the runners."""
        return self._meters[level].wanted

    def prepare(self, lanes: int) -> None:
        """Compile the quantities."""
        for meters in self._meters:
            meters.prepare(lanes)

    def observe(self, batches: Sequence[Batch], frames: Iterator[list[Frames]]) -> Floats:
        """Return shape (samples, *shape)."""
        values, n = np.zeros((batches[0].alive.size, *self.shape)), len(self._names)
        samples = batches[0].draws.samples
        is_used = batches[0].alive & ~np.isin(samples, self._left_out)
        first = min(set(range(len(self._left_out) + 1)) - set(self._left_out))
        for by_level in frames:
            seen = [
                meters.measure(some, values[:, i * n : (i + 1) * n])
                for i, (meters, some) in enumerate(zip(self._meters, by_level, strict=True))
            ]
            for i, level in enumerate(seen[0].levels if is_used.any() else ()):
                u = [np.moveaxis(some.u[i], -1, 1)[is_used] for some in seen]
                column = int(np.searchsorted(self._levels, level))
                values[is_used.ravel(), 3 * n :, column] = self._compare(u, column)
                if n and samples[is_used][0] == first and level in self._probes:
                    extents = self._meters[1].extents(u[1][0], self._times[column])
                    self._extents[:, np.searchsorted(self._probes, level)] = extents
        for own, batch in zip(self.failures, batches, strict=True):
            own += [f for f in batch.failures if f.sample not in self._left_out]
        self.is_stable &= not self.failures[-1] and not batches[-1].watch.findings.count
        return values

    def _compare(self, u: list[Floats], column: int) -> Floats:
        """Add some samples' differences to the sums, and return their rows for the components."""
        coarse, means = self._spaces[0], u[1][..., 0]
        spreads = np.linalg.norm(u[1][..., 1:], axis=-1)
        self._least = np.fmin(self._least, (means - spreads).min(axis=(0, 2)))
        self._most = np.fmax(self._most, (means + spreads).max(axis=(0, 2)))
        norms = np.sqrt(_squared_norms(u[1], coarse))
        rows = [norms, _l1_norms(u[1], coarse), 0 * norms, 0 * norms]
        if self._is_recorded[column]:
            place, weights = (
                self._is_recorded[:column].sum(),
                np.array([np.ones(norms.shape), norms]),
            )
            for i, change in enumerate(
                (u[1] - u[0], u[2] - self._spaces[1].embedded(u[1], coarse))
            ):
                self._sums[i][:, place] += np.einsum("wsc,scnb->wcnb", weights, change)
                rows[2 + i] = _squared_norms(change, self._spaces[i])
        return np.concatenate(rows, axis=1)

    def details(self, values: Floats, comm: MPI.Intracomm) -> dict[str, Any]:
        """Return the stored form of the result, from all samples' `values`. This is collective."""
        for sums in (*self._sums, self._extents):
            parallel.add_up(comm, sums)
        least, most = np.swapaxes(parallel.gather(comm, (self._least, self._most)), 0, 1)
        seen = np.column_stack([least.min(axis=0), most.max(axis=0)])
        values = np.delete(values, [i for i in self._left_out if i < len(values)], axis=0)
        if len(values) <= self.is_random:
            raise ValueError(f"Too few of its samples survived, got {len(values)}.")
        names, n = self.runners[0].scheme.signature.names, len(self._names)
        with np.errstate(all="ignore"):
            moduli = np.abs(values[:, n : 2 * n, -1])
            is_skewed = bool((moduli.max(axis=0) > _SKEWED * moduli.mean(axis=0)).any())
            field = self._of_fields(values[:, 3 * n :], seen)
            found = {"u": field if names else field[:, 0]}
            for i, name in enumerate(self._names):
                key = name if name != "u" else "quantity u"
                found[key] = self._of_quantity(i, values[:, i : 3 * n : n])
        return {
            "samples": len(values),
            "has_tails": self.is_random and (self._meters[0].has_jumps or is_skewed),
            "averages_data": self._averages_data(),
            "components": names and list(names),
            "size": {name: rows[0].tolist() for name, rows in found.items()},
            "own": {name: _own_size(rows).tolist() for name, rows in found.items()},
            "time": {name: rows[2:6].tolist() for name, rows in found.items()},
            "space": {name: rows[6:].tolist() for name, rows in found.items()},
        }

    def _averages_data(self) -> bool:
        """Tell whether even the halved steps take the means of data with several knots in each."""
        scheme = self.runners[1].scheme
        timed = {s for term in scheme.averaged for s in switches_of(term) if Kind.T in s.kinds}
        return any(Integrand(s, scheme, None, 0).most_breaks(expression.TIME) > 1 for s in timed)

    def _of_fields(self, values: Floats, seen: Floats) -> Floats:
        """Return both sizes, and then each change with its `_errors` and its weight.

        The shape is (10, components, times), and the second size has no floors. A shock's error in
        L² falls only as √h. So where shocks can form, a change that fills far less of the box than
        the field weighs as it does in L¹.
        """
        n, root = len(values), math.sqrt(self._spaces[0].volumes.sum())
        norms, masses, *squares = np.split(values, 4, axis=1)
        filled = (masses.mean(axis=0) / norms.mean(axis=0))[:, self._is_recorded]
        offsets = np.abs([[sizes.offset(ends)] for ends in seen])
        excess = np.sqrt((norms**2 - offsets * (2 * masses - offsets * root**2)).clip(0))
        pairs = zip(excess.mean(axis=0), root * seen, strict=True)
        size = np.array([sizes.judged(own, self._times, ends) for own, ends in pairs])
        rows = [size[:, self._is_recorded].clip(_ROUND_OFF * np.nanmax(norms.mean(axis=0)))]
        rows.append(excess.mean(axis=0)[:, self._is_recorded] * (offsets == 0))
        for (plain, weighted), own, space in zip(self._sums, squares, self._spaces, strict=True):
            of_mean = _squared_norms(plain / n, space).T
            product = (np.einsum("tcnb,tcnb->ctn", plain / n, weighted)) @ space.volumes
            errors = self._errors(
                of_mean, own[..., self._is_recorded], product, norms[..., self._is_recorded]
            )
            # The squared norm of a sample mean exceeds that of the true mean by its variance.
            rows += [np.sqrt((of_mean - errors[0] ** 2).clip(0)), *errors, np.ones(of_mean.shape)]
            if space is self._spaces[-1] and self._has_shocks:
                rows[-1] = np.fmin(2 * _l1_norms(plain / n, space).T / np.sqrt(of_mean) / filled, 1)
        return np.array(rows)

    def _of_quantity(self, i: int, values: Floats) -> Floats:
        """Return a quantity's rows, as in `_of_fields`, from values (samples, 3 levels, times)."""
        if i in self._meters[0].passages:
            values = np.minimum(values, self._times)
        (amplitude, least, most), moduli = self._extents[i].T, np.abs(values[:, 1])
        seen = np.r_[least, most, values[:, 1].ravel()]
        amplitude = np.interp(self._levels, self._probes, amplitude)
        excess = np.abs(values[:, 1] - sizes.offset(seen)).mean(axis=0)
        rows = [
            sizes.judged(excess, self._times, seen, amplitude),
            excess * (sizes.offset(seen) == 0),
        ]
        for change in np.diff(values, axis=1).swapaxes(0, 1):
            mean = change.mean(axis=0)
            product = mean * (moduli * change).sum(axis=0)
            rows += [mean, *self._errors(mean**2, change**2, product, moduli), np.ones(mean.shape)]
        return np.array(rows)[:, self._is_recorded]

    def _errors(self, of_mean: Floats, squares: Floats, product: Floats, norms: Floats) -> Floats:
        """Return two standard errors of the mean m of some changes d: to show, and to judge by.

        They come from |m|², each sample's |d|², the `product` Σ w d·m, and each one's norm w. The
        second is the lesser of the first and that of the ratio Σ d / Σ w, times the mean of w. That
        is far smaller under multiplicative noise, where d and w rise and fall together.
        """
        n, total, mean = len(norms), squares.sum(axis=0), norms.mean(axis=0)
        plain = total - n * of_mean
        of_ratio = total - 2 * product / mean + of_mean * (norms**2).sum(axis=0) / mean**2
        of_ratio /= (1 - norms.max(axis=0) / (n * mean)) ** 2  # one sample may be most of the sum
        variances = np.array([plain, np.fmin(plain, of_ratio)]).clip(0) / max(n * (n - 1), 1)
        return np.sqrt(variances) if self.is_random else np.zeros(variances.shape)


def _own_size(rows: Floats) -> Floats:
    """Return the size without its floors, or 0 where the value is nothing.

    A value that the longer steps have damped to a hundredth of it may be more in truth.
    """
    size, own, change = rows[:3]
    return np.where((own > _NOTHING * size) | (np.abs(np.abs(change) - own) < own / 100), own, 0)


def _l1_norms(fields: Floats, space: Space) -> Floats:
    """Return about ∫ |u| for a stack of `fields`, from the root mean square in each cell."""
    return np.asarray(np.sqrt(np.einsum("...nb,...nb->...n", fields, fields)) @ space.volumes)


def _squared_norms(fields: Floats, space: Space) -> Floats:
    """Return ∫ u² for a stack of `fields`."""
    return np.asarray(np.einsum("...nb,...nb->...n", fields, fields) @ space.volumes)
