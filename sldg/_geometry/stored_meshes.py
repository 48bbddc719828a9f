"""A mesh as the settings and the arrays of a stored result. docs/results.md specifies both."""

import hashlib
import json
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from sldg._geometry.mesh import Mesh

_digests = weakref.WeakKeyDictionary[Mesh, str]()
_alive = weakref.WeakValueDictionary[str, Mesh]()  # so that a result has the user's own object


def arrays_of(mesh: Mesh) -> dict[str, np.ndarray]:
    """Return all that a mesh holds but its names."""
    groups = {"wall": mesh.walls, "region": mesh.regions}
    return {
        "points": mesh.points,
        "cells": mesh.cells,
        "origins": mesh._origins,
        "own_shape": np.array(mesh._own_shape, np.int64),
        **{f"{k}{i}": its for k, some in groups.items() for i, its in enumerate(some.values())},
    }


def described(mesh: Mesh) -> dict[str, Any]:
    """Return the mesh's sizes and names, and a hash of its content."""
    names = {"walls": list(mesh._walls), "regions": list(mesh._regions)}
    if mesh not in _digests:
        content = hashlib.sha256(json.dumps(names).encode())
        for array in arrays_of(mesh).values():
            content.update(f"{array.shape}".encode() + (array + 0.0).astype("<f8").tobytes())
        _digests[mesh] = content.hexdigest()
    _alive[_digests[mesh]] = mesh
    return {"cells": len(mesh.cells), "h": mesh.h, **names, "sha256": _digests[mesh]}


def restored(description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Mesh:
    """Return the mesh that has this description and these arrays."""
    if (mesh := _alive.get(description["sha256"])) is None:
        groups = {
            f"{kind}s": {n: arrays[f"{kind}{i}"] for i, n in enumerate(description[f"{kind}s"])}
            for kind in ("wall", "region")
        }
        mesh = _alive[description["sha256"]] = Mesh(arrays["points"], arrays["cells"], **groups)
        mesh._origins, mesh._own_shape = arrays["origins"], tuple(arrays["own_shape"].tolist())
    return mesh
