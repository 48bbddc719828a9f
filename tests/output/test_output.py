"""Files and plots, read back."""

import csv
import os
import pty
import subprocess
import termios
from xml.etree import ElementTree

import numpy as np
import pytest
import ufl
from helpers import command, environment, euler, graded, problem, run
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

import sldg
from sldg import examples

WAVE = problem(
    initial=lambda s: ufl.sin(sum((a + 1) * x for a, x in enumerate(s.x))),
    diffusion=0.1,
    noise_coefficient=lambda s: s.u,
)


def read_paraview(path):
    for entry in ElementTree.parse(path).iter("DataSet"):
        reader = vtkXMLPUnstructuredGridReader()
        reader.SetFileName(str(path.parent / entry.get("file")))
        reader.Update()
        yield float(entry.get("timestep")), reader.GetOutput()


def as_vtk_shows_it(data, name, position):
    """Return the point at a reference position in each cell, and VTK's interpolation there."""
    points, values = [], []
    for i in range(data.GetNumberOfCells()):
        cell = data.GetCell(i)
        x, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), position, x, weights)
        points.append(x)
        if data.GetCellData().HasArray(name):
            values.append(data.GetCellData().GetArray(name).GetTuple1(i))
        else:
            nodes = [cell.GetPointId(j) for j in range(len(weights))]
            values.append(weights @ vtk_to_numpy(data.GetPointData().GetArray(name))[nodes].ravel())
    return np.array(points), np.array(values)


@pytest.mark.parametrize(
    ("cells", "degree"), [((4,), 3), ((3, 4), 0), ((3, 4), 1), ((3, 4), 3), ((3, 3, 4), 2)]
)
def test_paraview_files_keep_the_jumps_and_the_degree(cells, degree, tmp_path):
    integrator = euler(WAVE, graded(*cells), degree=degree)
    path, ensemble = (
        integrator.solve(record=[0, 0.1]),
        sldg.run_ensemble(integrator, 3, record=[0.1, 0.2]),
    )
    for result, fields in [
        (path, {"u": path}),
        (ensemble, {"mean": ensemble.mean, "variance": ensemble.variance}),
    ]:
        sldg.write_paraview(result, tmp_path / "out" / "field.pvd")
        frames = dict(read_paraview(tmp_path / "out" / "field.pvd"))
        np.testing.assert_allclose(list(frames), result.times)
        for name, evaluate in fields.items():
            for position in ([0.3, 0.15, 0.8], [0.999, 0.001, 0.999]):
                x, values = as_vtk_shows_it(frames[0.1], name, position)
                np.testing.assert_allclose(values, evaluate(x[:, : len(cells)], 0.1), atol=1e-10)


NAMES = [
    *(
        "a",
        "a0",
        "a1",
        "a000000",
        "a_p0_",
        "a_0.1",
        "a_0.9",
        "a.pvd",
        ".a",
        "a.",
        " a  b ",
        "field",
    ),
    *("ν=½ 雪", "<a> & 'b' \"c\"", "&amp;", "[a]*?", "%d{0}", "c:\\d", "a\n\x01", "\udcff"),
    *("x" * 250 + "1", "x" * 250 + "2"),
]


def test_paraview_files_take_any_name_and_replace_a_longer_series(tmp_path):
    integrator, folder = euler(WAVE, 3), tmp_path / "ü 0.5"
    paths = {name: integrator.solve(sample=i, record=[0, 0.1]) for i, name in enumerate(NAMES)}
    shorter = {name: integrator.solve(seed=1, sample=i) for i, name in enumerate(NAMES[::2])}
    for name, path in [*paths.items(), *shorter.items()]:
        sldg.write_paraview(path, folder / f"{name}.pvd")
    for name, path in (paths := paths | shorter).items():
        frames = dict(read_paraview(folder / f"{name}.pvd"))
        assert list(frames) == path.times.tolist()
        for time, data in frames.items():
            x, values = as_vtk_shows_it(data, "u", [0.3, 0, 0])
            np.testing.assert_allclose(values, path(x[:, 0], time), atol=1e-12)
    assert len(list(folder.iterdir())) == sum(1 + 2 * path.times.size for path in paths.values())


CRAMPED = """
import resource, signal
from helpers import *
small, large = (euler(sldg.examples.Heat1D(), n).solve() for n in (3, 300))
sldg.write_paraview(small, "a.1.pvd")
before = {file: file.read_bytes() for file in Path().iterdir()}
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))
try:
    sldg.write_paraview(large, "a.1.pvd")
except OSError as error:
    print(error, before == {file: file.read_bytes() for file in Path().iterdir()})
"""


def test_paraview_files_that_do_not_fit_leave_the_earlier_ones(tmp_path):
    assert (
        "Free some space, or choose another folder. True" in run("-c", CRAMPED, cwd=tmp_path).stdout
    )


def test_regular_grid_export():
    grid = sldg.Grid([np.linspace(-np.pi, np.pi, 9), graded(12).edges[0]])
    path = euler(WAVE, grid, degree=5).solve(record=[0])
    (x, y), u = sldg.to_numpy(path, (5, 7), time=0)
    assert x[2] == pytest.approx(0) and u.shape == (5, 7)
    np.testing.assert_allclose(u, np.sin(x[:, None] + 2 * y), atol=1e-3)
    ensemble = sldg.run_ensemble(euler(WAVE), 5)
    (x,), variance = sldg.to_numpy(ensemble, field="variance")
    np.testing.assert_array_equal(variance, ensemble.variance(x))


def test_the_callback_sees_every_step():
    integrator, seen = euler(WAVE), []
    path = integrator.solve(
        record=integrator.times,
        callback=lambda p: seen.append((p.step, p.time, p([1.0])[0], p.function.x.array.max())),
    )
    assert [row[:3] for row in seen] == [
        (n, t, path([1.0], t)[0]) for n, t in enumerate(integrator.times) if n
    ]
    assert seen[-1][3] == path.function.x.array.max() != seen[0][3]


def test_plots_show_the_results(tmp_path):
    integrator = euler(WAVE)
    ensemble = sldg.run_ensemble(
        integrator, 20, record=integrator.times, quantities={"e": lambda s: s.u**2}
    )
    (ax,) = sldg.plot_field(ensemble).axes
    x, y = ax.lines[0].get_xydata().T
    assert np.isnan(x).sum() == 8 and len(ax.collections) == 1
    np.testing.assert_allclose(y[~np.isnan(x)], ensemble.mean(x[~np.isnan(x)]))
    np.testing.assert_array_equal(
        sldg.plot_quantity(ensemble, "e").axes[0].lines[0].get_ydata(),
        ensemble.expectation("e").value,
    )
    for cells in [(4, 8), (4, 8, 3)]:
        path = euler(WAVE, cells).solve()
        picture = sldg.plot_field(path).axes[0].collections[0]
        centre = picture.get_coordinates()[10:12, 70:72].mean(axis=(0, 1))
        assert picture.get_array()[10, 70] == pytest.approx(
            path([[*centre, np.pi][: len(cells)]])[0]
        )
    estimate = sldg.multilevel_estimate(integrator, lambda s: s.u**2, 0.3)
    figure = sldg.plot_levels(estimate)
    np.testing.assert_array_equal(
        figure.axes[0].lines[0].get_ydata().astype(float), np.abs(estimate.corrections)
    )
    figure.savefig(tmp_path / "levels.png")


def test_a_study_has_three_outputs(tmp_path):
    levels = [euler(examples.Heat1D(), 16, degree=3, steps=n) for n in (8, 32, 128)]
    study = sldg.convergence_study(levels, 100, measures=["max_l2", "final_sup"])
    sldg.write_csv(study, tmp_path / "s.csv", moment=4)
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert [float(row["final_sup"]) for row in rows] == study.error("final_sup", 4).value.tolist()
    assert float(rows[2]["max_l2_rate_in_k_stderr"]) == study.rates("max_l2", 4).stderr[1]
    sldg.write_latex(study, tmp_path / "s.tex")
    text = (tmp_path / "s.tex").read_text()
    assert (
        text.isascii()
        and r"max\_l2" in text
        and text.count(r"\pm") == 10
        and text.count(r"\\") == 4
    )
    ax = sldg.plot_study(study, paths=3).axes[0]
    assert "$k^{0.5}$" in ax.get_legend_handles_labels()[1] and ax.get_yscale() == "log"
    assert all(bars.has_yerr for bars in ax.containers)
    assert len(sldg.plot_study(sldg.stability_study(levels, 4)).axes[0].containers) == 3


SLOW = """
import time
from helpers import *
sldg._marching.marching._SNAPSHOT_VALUES = 16
euler(sldg.examples.Heat1D(), engine="batched", steps=40).solve(callback=lambda p: time.sleep(0.03))
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_progress_shows_on_a_terminal_and_not_in_logs(ranks):
    assert "left" not in run("-c", SLOW, ranks=ranks).stderr
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    subprocess.run(
        command("-c", SLOW, ranks=ranks),
        stdin=subprocess.DEVNULL,
        stderr=terminal,
        env=environment(),
        check=True,
        timeout=200,
    )
    os.close(terminal)
    assert b"/40 steps" in (text := os.read(screen, 4096)) and b"left" in text
    os.close(screen)
