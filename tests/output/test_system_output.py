"""A system's results in plots, files and estimates, against the scalar runs of its components."""

import numpy as np
import pytest
import ufl
from helpers import euler, points, problem

import sldg

SCALARS = {
    "slow": problem(
        initial=lambda s: ufl.sin(s.x[0]), diffusion=0.1, noise_coefficient=lambda s: s.u
    ),
    "fast": problem(initial=lambda s: 2 + ufl.cos(s.x[0]), noise_coefficient=0.5),
}
PAIR = problem(
    components=tuple(SCALARS),
    initial=lambda s: [ufl.sin(s.x[0]), 2 + ufl.cos(s.x[0])],
    diffusion=[0.1, 1],
    noise_coefficient=lambda s: [s.u[0], 0.5],
)


def test_a_checkpoint_resumes_and_gives_each_component(tmp_path):
    file, x = tmp_path / "run.h5", points(1)
    sldg.run_ensemble(euler(PAIR), 5, checkpoint=file)
    sldg.run_ensemble(euler(PAIR), 12, checkpoint=file)
    for name, scalar in SCALARS.items():
        sldg.save(sldg.load(file)[name], tmp_path / "part.h5")
        expected = sldg.run_ensemble(euler(scalar), 12).variance(x)
        np.testing.assert_allclose(
            sldg.load(tmp_path / "part.h5").variance(x), expected, atol=1e-13
        )


@pytest.mark.parametrize("cells", [(8,), (4, 3)])
def test_plots_have_a_panel_for_each_component(cells):
    for result in euler(PAIR, cells).solve(), sldg.run_ensemble(euler(PAIR, cells), 3):
        titles = [ax.get_title() for ax in sldg.plot_field(result).axes if ax.get_title()]
        assert [name in title for name, title in zip(SCALARS, titles, strict=True)] == [True, True]


def read_in_vtk(result, folder):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

    sldg.write_paraview(result, folder / "a.pvd")
    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(next(folder.glob("*.pvtu"))))
    reader.Update()
    data = reader.GetOutput().GetPointData()
    return {
        data.GetArrayName(i): vtk_to_numpy(data.GetArray(i))
        for i in range(data.GetNumberOfArrays())
    }


def named(name):
    return euler(problem(components=(name, "other"), initial=[3.0, 5.0]))


@pytest.mark.parametrize("name", ["a->b", "<a>", "a & 'b' \"c\"", "&gt;", "Ca²⁺/é", " a\tb\n"])
def test_vtk_reads_any_name_of_a_component(name, tmp_path):
    path = read_in_vtk(named(name).solve(), tmp_path / "p")
    ensemble = read_in_vtk(sldg.run_ensemble(named(name), 2), tmp_path / "e")
    for found, value in (path[name], 3), (path["other"], 5), (ensemble[f"{name}_mean"], 3):
        assert found.size >= 16 and np.allclose(found, value)


@pytest.mark.parametrize("name", ["\beta", "vtkGhostType"])
def test_a_name_that_vtk_cannot_hold_is_refused(name, tmp_path):
    path = named(name).solve()
    with pytest.raises(ValueError, match="VTK cannot hold"):
        sldg.write_paraview(path, tmp_path / "a.pvd")
    np.testing.assert_allclose(read_in_vtk(path[name], tmp_path)["u"], 3)


def test_paraview_has_an_array_for_each_component(tmp_path):
    def arrays(result, name):
        return read_in_vtk(result, tmp_path / name)

    path, ensemble = (
        arrays(euler(PAIR).solve(), "p"),
        arrays(sldg.run_ensemble(euler(PAIR), 3), "e"),
    )
    for name, scalar in SCALARS.items():
        np.testing.assert_allclose(path[name], arrays(euler(scalar).solve(), name)["u"], atol=1e-13)
        expected = arrays(sldg.run_ensemble(euler(scalar), 3), name + "s")["variance"]
        np.testing.assert_allclose(ensemble[f"{name}_variance"], expected, atol=1e-13)


def test_a_multilevel_estimate_of_one_component():
    estimate = sldg.multilevel_estimate(euler(PAIR), lambda s: s.u[1] / (2 * np.pi), 0.01)
    assert estimate.value == pytest.approx(2, abs=0.03)
