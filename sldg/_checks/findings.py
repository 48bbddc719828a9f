"""What the watch has seen in the samples of a run, and the warnings that follow from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sldg._support.errors import ResolutionWarning, warn

_MOVED = 0.01  # of the mass
_MOST_LISTED = 5


class Unstable(NamedTuple):
    """A sample whose field was dominated by growth at the scale of the grid."""

    sample: int
    time: float
    component: int
    swing: float
    """About how far the field strays from its mean."""
    energy: float
    """The energy of the finest modes."""
    run: str
    """The cells and the steps, in words."""


class Look(NamedTuple):
    """One component of one run at one time."""

    run: str
    time: float
    component: int


class Tally(NamedTuple):
    """Sums over the samples at one look, and the sample that is largest there."""

    added: float
    removed: float
    """The mass that bounds have moved."""
    start: float
    mass: float
    """∫ |u| at the start and now, if there are bounds."""
    norms: float
    """The Euclidean norms of the coefficients."""
    largest: float
    sample: int

    def joined(self, other: "Tally") -> "Tally":
        """Return the tally of both sets of samples."""
        larger = max(self, other, key=lambda tally: (tally.largest, -tally.sample))
        added, removed, start, mass, norms = (self[i] + other[i] for i in range(5))
        return Tally(added, removed, start, mass, norms, larger.largest, larger.sample)


@dataclass
class Findings:
    """What the watch has seen in some samples."""

    unstable: list[Unstable] = field(default_factory=list)
    """The first few unstable samples."""
    count: int = 0
    """The number of all unstable samples."""
    roughest: Unstable | None = None
    tallies: dict[Look, Tally] = field(default_factory=dict)
    outlier: str = ""
    """What is wrong with a sample that dominates the mean, if anything."""

    def add(self, other: "Findings") -> None:
        """Take in the findings of other samples."""
        self.unstable = sorted(self.unstable + other.unstable)[:_MOST_LISTED]
        self.count += other.count
        both = filter(None, (self.roughest, other.roughest))
        self.roughest = max(both, key=lambda entry: (entry.energy, -entry.sample), default=None)
        for look, tally in other.tallies.items():
            self.tallies[look] = self.tallies[look].joined(tally) if look in self.tallies else tally

    def until(self, time: float) -> "Findings":
        """Return the findings of one path up to `time`."""
        unstable = [entry for entry in self.unstable if entry.time <= time]
        tallies = {look: tally for look, tally in self.tallies.items() if look.time <= time}
        return Findings(unstable, len(unstable), next(iter(unstable), None), tallies)

    def as_details(self) -> dict[str, Any]:
        """Return the findings as JSON values."""
        return {
            "unstable": [entry._asdict() for entry in self.unstable],
            "count": self.count,
            "roughest": self.roughest and self.roughest._asdict(),
            "tallies": [[list(look), list(tally)] for look, tally in self.tallies.items()],
            "outlier": self.outlier,
        }

    @classmethod
    def from_details(cls, details: dict[str, Any] | None) -> "Findings":
        """Read the findings from their JSON values. A file of an older release has none."""
        if not details:
            return cls()
        unstable = [Unstable(**entry) for entry in details["unstable"]]
        tallies = {Look(*look): Tally(*tally) for look, tally in details["tallies"]}
        roughest = details["roughest"] and Unstable(**details["roughest"])
        return cls(unstable, details["count"], roughest, tallies, details["outlier"])

    def messages(self, names: Sequence[str] | None, seed: int) -> Iterator[str]:
        """Yield what to tell the user, given the `names` of a system's components."""
        if self.unstable:
            first, others = self.unstable[0], [str(its.sample) for its in self.unstable[1:]]
            listed = ", ".join(others + ["…"] * (self.count > len(self.unstable)))
            more = f" So it is in {self.count - 1:,} more: {listed}." if others else ""
            yield (
                f"UNSTABLE: in sample {first.sample} of seed {seed}, "
                f"{field_name(names, first.component)} is dominated by growth at the scale of the "
                f"grid. It swings by {first.swing:.2g} at t = {first.time:.6g}, on {first.run}."
                f"{more} Such a sample spoils any mean. Take more steps, enough for the fastest "
                "sample; if that does not help, take more cells."
            )
        elif self.outlier:
            yield self.outlier
        shares = [
            (max(its.added, its.removed) / mass, its.added / mass, its.removed / mass, look)
            for look, its in self.tallies.items()
            if (mass := max(its.start, its.mass)) > 0
        ]
        if shares and max(shares)[0] > _MOVED:
            _, added, removed, look = max(shares)
            yield (
                f"The bounds have added {added:.1%} and removed {removed:.1%} of the mass of "
                f"{field_name(names, look.component)} by t = {look.time:.6g}, on {look.run}. If "
                "the equation itself keeps u within them, that is an error of the step: take more "
                "steps, or set implicit_drift=True. If the bound is part of the model, all is well."
            )


def warn_of(levels: Sequence[Findings], names: Sequence[str] | None, seed: int) -> None:
    """Give a warning for each kind of finding, on the first of some `levels` that has any."""
    for i, findings in enumerate(levels):
        if messages := list(findings.messages(names, seed)):
            for message in messages:
                warn(message + f" That is level {i}." * (len(levels) > 1), ResolutionWarning)
            return


def field_name(names: Sequence[str] | None, component: int) -> str:
    """Return what a message calls a component, or the field of a scalar problem."""
    return f"component {names[component]!r}" if names else "u"
