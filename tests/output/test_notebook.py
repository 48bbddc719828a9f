"""What a real Jupyter kernel shows."""

import base64
import io
import json
import sys
from xml.etree import ElementTree

import matplotlib.image
import nbclient
import nbformat
import pytest
from helpers import environment

CELLS = {
    "start": """
import time
from helpers import *
levels = [euler(sldg.examples.Heat1D(), n) for n in (4, 8)]
ensemble = sldg.run_ensemble(levels[0], 5, quantities={"<u> & co": lambda s: s.u**2}, record=[0.1])
fine = euler(sldg.examples.Heat1D(), 32)
study = sldg.convergence_study(levels, 5)
estimate = sldg.multilevel_estimate(levels[0], lambda s: s.u**2, 0.5)
""",
    "plot_field": "sldg.plot_field(ensemble)",
    "plot_quantity": "sldg.plot_quantity(ensemble, '<u> & co')",
    "plot_study": "sldg.plot_study(study)",
    "plot_levels": "display(sldg.plot_levels(estimate))",
    "ensemble": "print(ensemble); ensemble",
    "study": "print(study); study",
    "stability": "print(stability := sldg.stability_study(levels, 5)); stability",
    "estimate": "print(estimate); estimate",
    "checked": "print(checked := sldg.run_ensemble(fine, 5, check=True)); checked",
    "fields": "sldg.run_ensemble(levels[0], 7, record=[0.1, 0.2])",
    "progress": "path = levels[0].solve(callback=lambda p: time.sleep(0.2))",
    "inline": "%matplotlib inline\nsldg.plot_field(path)",
}


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    """Return the outputs of each cell, from a kernel of this interpreter."""
    folder = tmp_path_factory.mktemp("jupyter")
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel := folder / "kernels" / "sldg").mkdir(parents=True)
    (kernel / "kernel.json").write_text(json.dumps({"argv": argv, "display_name": "sldg"}))
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS.values())))
    with pytest.MonkeyPatch.context() as patch:
        for name in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
            patch.setenv(name, str(folder))
        client = nbclient.NotebookClient(notebook, timeout=300, kernel_name="sldg")
        client.execute(env=environment(SLDG_PROGRESS=""), cwd=folder)
    return {name: cell.outputs for name, cell in zip(CELLS, notebook.cells, strict=True)}


def stream(outputs, name):
    return "".join(output.text for output in outputs if output.get("name") == name)


def table(outputs):
    (page,) = [output.data["text/html"] for output in outputs if "data" in output]
    root = ElementTree.fromstring(f"<div>{page.replace('<br>', ' ')}</div>")
    return root.find("p").text, [[cell.text or "" for cell in row] for row in root.iter("tr")]


@pytest.mark.parametrize("cell", [name for name in CELLS if name.startswith(("plot", "inline"))])
def test_a_figure_shows_once(shown, cell):
    (picture,) = [output.data["image/png"] for output in shown[cell] if "data" in output]
    assert matplotlib.image.imread(io.BytesIO(base64.b64decode(picture))).std() > 0.05


@pytest.mark.parametrize("cell", ["ensemble", "study", "stability", "estimate"])
def test_a_result_shows_the_table_that_it_prints(shown, cell):
    caption, rows = table(shown[cell])
    printed = [word for word in stream(shown[cell], "stdout").split() if word.strip("-")]
    assert len(rows) > 1 and " ".join([caption, *map(" ".join, rows)]).split() == printed


def test_an_ensemble_without_quantities_shows_its_times(shown):
    assert table(shown["fields"])[1] == [["t", "samples"], ["0.1", "7"], ["0.2", "7"]]


def test_a_checked_ensemble_shows_both_tables_and_the_verdict(shown):
    (page,) = [output.data["text/html"] for output in shown["checked"] if "data" in output]
    assert page.count("<table>") == 2
    assert stream(shown["checked"], "stdout").splitlines()[-1] in page


def test_progress_shows(shown):
    assert "/4 steps" in stream(shown["progress"], "stderr")
