"""Rasters, plots and files of results on a mesh."""

import numpy as np
import pytest
from helpers import euler, problem
from matplotlib.figure import Figure
from meshes import cut_box
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

import sldg


def notched(d):
    mask = np.ones([3] * d, bool)
    mask[2, 2] = False
    box = cut_box([3] * d, 3, mask)
    return sldg.Mesh(box.points, box.cells, walls=box.walls, regions={"core": lambda x: x[0] < 1})


def still(d):
    bowl = problem(
        initial=lambda s: s.x[0] ** 2 + s.x[1] * s.x[d - 1],
        diffusion=0.0,
        boundary_conditions=sldg.NoFlux(),
    )
    mesh = notched(d)
    return euler(bowl, mesh, sldg.GaussianNoise(mesh, correlation_length=3, modes=80), degree=2)


def exact(x):
    return x[0] ** 2 + x[1] * x[-1]


@pytest.mark.parametrize("d", [2, 3])
def test_rasters_have_nan_outside(d):
    path, data = still(d).solve(), sldg.sample_fields(still(d), 5, shape=6, noise=True)
    axes, values = sldg.to_numpy(path, 6)
    x = np.meshgrid(*axes, indexing="ij")
    expected = np.where((x[0] > 2) & (x[1] > 2), np.nan, exact(x))
    for found in (values, data.u[4, 0], sldg.to_xarray(path, 6).u[0]):
        np.testing.assert_allclose(found, expected)
    assert np.array_equal(np.isnan(data.W[4, 0]), np.isnan(expected))
    assert path([[2, 2.5, 0][:d]]) == pytest.approx(exact([2, 2.5, 0][:d]))
    with pytest.raises(ValueError, match="outside the mesh"):
        path([[2.001, 2.5, 0][:d]])


@pytest.mark.parametrize("d", [2, 3])
def test_paraview_and_dolfinx_get_the_field(d, tmp_path):
    path = still(d).solve()
    x = path.function.function_space.tabulate_dof_coordinates()[:, :d]
    np.testing.assert_allclose(path.function.x.array, exact(x.T), atol=1e-12)
    sldg.write_paraview(path, tmp_path / "u.pvd")
    reader, sizes = vtkXMLPUnstructuredGridReader(), vtkCellSizeFilter()
    reader.SetFileName(str(tmp_path / "u000000.pvtu"))
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    cells = sizes.GetOutput()
    x, u = (
        vtk_to_numpy(cells.GetPoints().GetData()),
        vtk_to_numpy(cells.GetPointData().GetArray("u")),
    )
    np.testing.assert_allclose(u, exact(x[:, :d].T), atol=1e-12)
    volumes = vtk_to_numpy(cells.GetCellData().GetArray("Area" if d == 2 else "Volume"))
    assert np.abs(volumes).sum() == pytest.approx(path.grid.volume)


def test_a_plot_shows_the_domain_alone():
    (image,) = sldg.plot_field(still(2).solve()).axes[0].collections
    centres = np.array([path.vertices[:3].mean(axis=0) for path in image.get_paths()])
    np.testing.assert_allclose(image.get_array(), exact(centres.T))
    assert centres.min(axis=1).max() < 2
    path = still(3).solve()
    assert sldg.plot_field(path).axes[0].collections[0].get_array().mask.mean() == pytest.approx(
        1 / 9
    )
    surface = sldg.plot_field(path, ax=Figure().add_subplot(projection="3d"))
    assert surface.axes[1].get_ylim() == pytest.approx((0, 15), abs=0.5)


@pytest.mark.parametrize("d", [2, 3])
def test_plot_mesh_names_walls_and_regions(d, tmp_path):
    figure = sldg.plot_mesh(mesh := notched(d))
    names = {text.get_text() for ax in figure.axes[d - 2 :] for text in ax.get_legend().get_texts()}
    assert names == {"region core", *(f"wall {name}" for name in mesh.walls)}
    figure.savefig(tmp_path / "mesh.png")
