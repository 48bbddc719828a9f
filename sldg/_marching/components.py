"""Taking the result of a system apart."""

import abc
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from sldg._support import checks
from sldg._support.archive import Record, Stored


class ByComponent(Stored, abc.ABC):
    """A result that, for a system, gives each component as the result of a scalar problem."""

    components: tuple[str, ...] | None
    """The names of a system's components. A scalar problem has None."""

    __iter__ = None  # lest `__getitem__` make it look like a sequence

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        names = record.settings.get("levels", [record.settings])[0].get("components")
        self.components = names and tuple(names)

    def __getitem__(self, name: str) -> Self:
        """Return the result of one component."""
        if not self.components:
            raise TypeError(
                f"Only the result of a System has components, got {name!r}. Use this one as it is."
            )
        c = self.components.index(checks.choice("component", name, self.components))
        record = self._record
        settings = _of_component(record.settings, name)
        arrays = record.arrays | self._arrays_of(c)
        return self._like(replace(record, settings=settings, arrays=arrays))

    @abc.abstractmethod
    def _arrays_of(self, component: int) -> dict[str, np.ndarray]:
        """Return one component's part of the arrays that have one."""

    @abc.abstractmethod
    def _like(self, record: Record) -> Self:
        """Return a result of this kind for `record`."""


def _of_component(settings: Mapping[str, Any], name: str) -> dict[str, Any]:
    if "levels" in settings:
        return {**settings, "levels": [_of_component(level, name) for level in settings["levels"]]}
    return {"component": name} | {key: v for key, v in settings.items() if key != "components"}
