"""Saying where two descriptions of a run differ."""

from collections.abc import Iterator
from typing import Any

import numpy as np


def differences(name: str, first: Any, second: Any, places: tuple[str, str]) -> Iterator[str]:
    """Describe where two JSON values differ by more than round-off. A `label` is not compared.

    `places` say where each value comes from, such as "in the file" and "now".
    """
    here, there = places
    if isinstance(first, dict) and isinstance(second, dict):
        for key in sorted(first | second, key=lambda key: key in first and key in second):
            path = f"{name}.{key}".lstrip(".")
            if key not in first or key not in second:
                a, b = (f"{d[key]!r:.80}" if key in d else "not set" for d in (first, second))
                yield f"{path} is {a} {here} and {b} {there}"
            elif key != "label":
                yield from differences(path, first[key], second[key], places)
    elif not isinstance(first, list) or not isinstance(second, list):
        if first != second:
            yield f"{name} is {first!r:.80} {here} and {second!r:.80} {there}"
    elif len(first) != len(second):
        yield f"{name} has {len(first)} entries {here} and {len(second)} {there}"
    elif all(isinstance(value, float) for value in first + second):
        gaps = np.abs(np.subtract(first, second))
        if gaps.max(initial=0) > 1e-12 * np.abs(first).max(initial=0):
            i = int(gaps.argmax())
            yield f"{name}[{i}] is {first[i]} {here} and {second[i]} {there}"
    else:
        for i, (a, b) in enumerate(zip(first, second, strict=True)):
            yield from differences(f"{name}[{i}]", a, b, places)
