"""Letting UFL build deep expressions, such as a sum of thousands of terms, in linear time.

UFL asks a sum for its shape by asking its first operand, all the way down. That takes quadratic
time and ends in a RecursionError. While terms are read, and only then, the answers are remembered.
"""

import functools
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ufl import classes

from sldg._support.patching import replaced

DEEPEST = 20_000
_DEEPEST_DISTRIBUTED = 64
_PROPERTIES = ("ufl_shape", "ufl_free_indices", "ufl_index_dimensions")
_ORIGINALS = {
    kind: {name: getattr(kind, name) for name in _PROPERTIES}
    for kind in (classes.Sum, classes.Conditional, classes.Division, classes.Power, classes.Abs)
}
_distribute_index = classes.Sum._simplify_indexed


class TooDeep(ValueError):
    """An expression is beyond the limit."""

    def __init__(self) -> None:
        super().__init__(
            f"A term is more than {DEEPEST:,} operations deep, as a sum of that many terms or as "
            "many nested conditionals are. Use fewer, or add them up in groups."
        )


class _Memory:
    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, int, dict[str, Any]]] = {}

    def _entry(self, kind: type, e: Any) -> tuple[Any, int, dict[str, Any]]:
        if id(e) not in self._known:
            answers = {
                name: value.__get__(e) if isinstance(value, property) else value
                for name, value in _ORIGINALS[kind].items()
            }
            below = (self._known[id(a)][1] for a in e.ufl_operands if id(a) in self._known)
            if (depth := 1 + max(below, default=0)) > DEEPEST + _DEEPEST_DISTRIBUTED:
                raise TooDeep
            self._known[id(e)] = e, depth, answers  # e is kept, so that its id is not reused
        return self._known[id(e)]

    def answer(self, kind: type, name: str, e: Any) -> Any:
        return self._entry(kind, e)[2][name]

    def index_sum(self, e: Any, index: Any) -> Any:
        """Index a sum of tensors term by term, as UFL does, unless that would recurse too far."""
        if self._entry(classes.Sum, e)[1] > _DEEPEST_DISTRIBUTED:
            raise NotImplementedError
        return _distribute_index(e, index)


@contextmanager
def remembered_shapes() -> Iterator[None]:
    """Give UFL's operators a memory for the length of the block."""
    memory = _Memory()
    with ExitStack() as stack:
        for kind, originals in _ORIGINALS.items():
            for name in (n for n, value in originals.items() if isinstance(value, property)):
                remembered = property(functools.partial(memory.answer, kind, name))
                stack.enter_context(replaced(kind, name, remembered))
        stack.enter_context(
            replaced(classes.Sum, "_simplify_indexed", lambda *a: memory.index_sum(*a))
        )
        yield
