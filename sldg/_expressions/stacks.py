"""The vectors of the state whose entries are variables, such as `s.u` in a `System`.

UFL differentiates by, and replaces, either a whole vector or its entries. A term may want both. So
while terms are read, and only then, what is asked of such a stack is done to each of its entries.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import ufl
from ufl import classes
from ufl.algorithms.replace import Replacer

from sldg._support.patching import replaced

_new_derivative, _start_replacer = classes.VariableDerivative.__new__, Replacer.__init__


def _is_stack(value: Any) -> bool:
    """Tell whether `value` is a list of things that UFL can differentiate by."""
    variables = classes.Variable | classes.Coefficient
    return isinstance(value, classes.ListTensor) and all(
        isinstance(entry, variables) for entry in value.ufl_operands
    )


def _derivative(kind: type, f: Any, v: Any) -> Any:
    if not _is_stack(v):
        return _new_derivative(kind, f, v)
    if f.ufl_shape:
        return ufl.as_tensor([ufl.diff(f[i, ...], v) for i in range(f.ufl_shape[0])])
    return ufl.as_tensor([ufl.diff(f, entry) for entry in v.ufl_operands])


def _replacer(replacer: Any, mapping: Mapping[Any, Any]) -> None:
    _start_replacer(replacer, mapping)  # which checks the shapes
    entries = {
        entry: value[i, ...]
        for key, value in mapping.items()
        if _is_stack(key)
        for i, entry in enumerate(key.ufl_operands)
    }
    _start_replacer(replacer, entries | dict(mapping))


@contextmanager
def entry_by_entry() -> Iterator[None]:
    """Let `ufl.diff` and `ufl.replace` take a list of variables, for the length of the block."""
    with (
        # ufl.diff admits what this name stands for in its module, which has no other use for it.
        replaced(ufl.operators, "Coefficient", classes.Coefficient | classes.ListTensor),
        replaced(classes.VariableDerivative, "__new__", staticmethod(_derivative)),
        replaced(Replacer, "__init__", _replacer),
    ):
        yield
