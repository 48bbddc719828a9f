"""Drawing a mesh with its walls and regions, and cutting it up to draw a field."""

import itertools
from typing import Any

import numpy as np

from sldg._geometry.mesh import Mesh
from sldg._geometry.rules import gauss_rule
from sldg._geometry.spaces import as_simplices, space_on
from sldg._output.figures import axes_or_new, solid_axes
from sldg._support import checks
from sldg._support.arrays import Floats, Ints

_MOST_NAMES = 20  # in the legend
_POINTS = 100_000  # at which a field is drawn, unless it has more cells


def plot_mesh(mesh: Mesh, *, ax: Any = None) -> Any:
    """Plot the cells of a mesh, with a colour and a name for each wall and region.

    A mesh of tetrahedra shows its walls from two opposite sides, and then any regions. Its `ax`
    must have `projection="3d"`, and gets the first of these views.
    """
    checks.instance("mesh", mesh, Mesh, "for example sldg.Mesh.read(name)")
    if mesh.dimension == 3:
        return _plot_solid(mesh, ax)
    from matplotlib.collections import LineCollection, PolyCollection

    ax, x, width = axes_or_new(ax), mesh.points, min(0.4, 20 / len(mesh.cells) ** 0.5)
    for i, (name, cells) in enumerate(mesh.regions.items(), len(mesh.walls)):
        style: dict[str, Any] = {
            "facecolor": f"C{i}",
            "alpha": 0.35,
            "linewidth": 0,
            "label": f"region {name}",
        }
        ax.add_collection(PolyCollection(list(x[mesh.cells[cells]]), **style))
    ax.triplot(*x.T, mesh.cells, color="0.55", linewidth=width)
    for i, (name, facets) in enumerate(mesh.walls.items()):
        ax.add_collection(
            LineCollection(list(x[facets]), color=f"C{i}", linewidth=2.5, label=f"wall {name}")
        )
    used = x[mesh.cells.ravel()]
    low, high, margin = used.min(axis=0), used.max(axis=0), 0.03 * np.ptp(used, axis=0)
    xlim, ylim = np.column_stack([low - margin, high + margin])
    ax.set(xlabel="x", ylabel="y", xlim=xlim, ylim=ylim, aspect="equal")
    return _with_legend(ax, f"{len(mesh.cells):,} triangles")


def _with_legend(ax: Any, title: str) -> Any:
    handles, labels = (some[:_MOST_NAMES] for some in ax.get_legend_handles_labels())
    ax.legend(handles, labels, loc="center left", bbox_to_anchor=(1.05, 0.5), fontsize="small")
    ax.set_title(title)
    return ax.figure


def _plot_solid(mesh: Mesh, ax: Any) -> Any:
    if ax is not None and ax.name != "3d":
        raise ValueError(
            f"A mesh of tetrahedra needs 3D axes, got {ax.name} ones. Make them with "
            "figure.add_subplot(projection='3d'), or leave ax out."
        )
    panels = [{f"wall {name}": facets for name, facets in mesh.walls.items()}] * (1 + (ax is None))
    if ax is None and mesh.regions:
        panels.append({f"region {n}": _surface(mesh.cells[i]) for n, i in mesh.regions.items()})
    axes = [ax] if ax is not None else solid_axes(len(panels))
    for own, groups in zip(axes, panels, strict=True):
        colours = np.repeat([f"C{i}" for i in range(len(groups))], list(map(len, groups.values())))
        faces = mesh.points[np.concatenate(list(groups.values()))]
        draw_faces(own, faces, colours, edgecolors="0.25", linewidths=0.15)
        for i, label in enumerate(groups):
            own.plot([], [], [], "s", color=f"C{i}", label=label)
        _with_legend(own, f"{len(mesh.cells):,} tetrahedra")
    if ax is None:
        axes[0].get_legend().remove()
        axes[1].view_init(elev=-30, azim=120)
        axes[1].set_title("from the opposite side")
    return axes[0].figure


def _surface(cells: Ints) -> Ints:
    """Return the facets that only one of some tetrahedra has."""
    sides = np.sort(cells, axis=1)[:, list(itertools.combinations(range(4), 3))].reshape(-1, 3)
    facets, counts = np.unique(sides, axis=0, return_counts=True)
    return facets[counts == 1]


def draw_faces(ax: Any, faces: Floats, colours: Any, **style: Any) -> None:
    """Draw triangles in space, shaded by their slope, on axes with equal scales."""
    from matplotlib.colors import to_rgba_array
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
    light = np.abs(normals @ [0.3, -0.5, 0.81]) / np.linalg.norm(normals, axis=1)
    shaded = to_rgba_array(colours)[:, :3] * (0.8 + 0.2 * light[:, None]).clip(0, 1)
    ax.add_collection3d(
        Poly3DCollection(faces, facecolors=shaded, **{"edgecolors": shaded} | style)
    )
    low, high = faces.min(axis=(0, 1)), faces.max(axis=(0, 1))
    ax.set(**{f"{a}lim": ends for a, *ends in zip("xyz", low, high, strict=True)})
    ax.set(xlabel="x", ylabel="y", zlabel="z")
    ax.set_box_aspect(high - low)
    ax.locator_params(nbins=3)


def small_triangles(mesh: Mesh, degree: int) -> Floats:
    """Return the corners of the parts of each triangle, or on a solid of each boundary facet."""
    space = as_simplices(space_on(mesh, 0))
    every = [
        space.sites(gauss_rule(0, 1), p) for p in (space.walls if mesh.dimension > 2 else [None])
    ]
    room = _POINTS / (1 if mesh.dimension == 2 else 5) / sum(its.cells.size for its in every)
    halvings = int(np.clip(np.log2(room) / 2, 0, 5)) if degree else 0
    shares = every[0].halves(halvings).reshape(-1, 3)
    parts = (its.at_shares(np.arange(its.cells.size), shares) for its in every)
    return np.hstack([x.reshape(mesh.dimension, -1) for x in parts]).T.reshape(
        -1, 3, mesh.dimension
    )
