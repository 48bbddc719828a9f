"""The `sldg` command and `./run`."""

import csv
import os
import shutil
import subprocess

import pytest
from helpers import ROOT, run

import sldg
from sldg._cli import paper, planning, report
from sldg._cli.main import main
from sldg._cli.outcomes import Outcome


def stored(folder, table):
    return list(csv.DictReader((folder / f"table{table}.csv").read_text().splitlines()))


def test_table_1_at_the_papers_size(tmp_path, capsys):
    assert main(["reproduce", "1", "--output", str(tmp_path)]) == 0
    rows = stored(tmp_path, 1)
    assert [(row["samples"], row["engine"]) for row in rows] == [("4000", "batched")] * 20
    for row in rows[:10]:
        assert float(row["e2"]) == pytest.approx(float(row["published_e2"]), rel=0.05)
    assert [row["verdict"] for row in rows[10:]] == (
        ["unstable set"] * 3 + ["unstable: blows up"] * 2
    ) * 2
    for row, kept in zip(rows[:10], stored(ROOT / "docs" / "results", 1), strict=False):
        assert float(row["e2"]) == pytest.approx(float(kept["e2"]), rel=1e-9)
    assert "10 of 10 stable rows agree" in capsys.readouterr().out
    assert {file.suffix for file in tmp_path.iterdir()} == {".csv", ".tex", ".png"}


def coarsest_rows(table, folder, *flags):
    samples = 32 if table in (4, 6) else 512
    options = [f"--samples={samples}", "--max-cells=10", "--seed=1", f"--output={folder}"]
    assert main(["reproduce", str(table), *options, *flags]) == 0
    outcomes = report.read_csv(folder / f"table{table}.csv")
    assert len(outcomes) == len({row.series for row in paper.published(table)})
    return [outcome for outcome in outcomes if not outcome.row.is_unstable]


@pytest.mark.parametrize("table", range(2, 11))
def test_a_small_version_of_every_table_matches_the_paper(table, tmp_path, capsys):
    for outcome in coarsest_rows(table, tmp_path):
        for name in ("e2", "e_inf"):
            (ours, stderr), theirs = outcome.figures[name], getattr(outcome.row, name)
            stderr *= (1 + outcome.samples / outcome.row.samples) ** 0.5
            assert abs(ours - theirs) < 0.02 * theirs + 3.5 * stderr
    assert "Left out" in capsys.readouterr().out


@pytest.mark.parametrize("table", range(2, 11))
def test_the_galerkin_scheme_matches_the_independent_code(table, tmp_path):
    for outcome in coarsest_rows(table, tmp_path, "--galerkin"):
        (ours, stderr), (theirs, its_stderr) = outcome.figures["e2"], outcome.row.independent
        assert abs(ours - theirs) < 0.02 * theirs + 3.5 * (stderr**2 + its_stderr**2) ** 0.5
        assert outcome.verdict != "agrees" or table not in (3, 4)


@pytest.mark.parametrize(
    ("samples", "e2", "e_inf", "verdict"),
    [
        (4000, (1.04, 0.001), (0.96, 0.001), "agrees"),
        (4000, (1.06, 0.001), (1, 0.001), "differs"),
        (4000, (1, 0.001), (0.94, 0.001), "differs"),
        (4000, (1.4, 0.1), (1, 0.01), "agrees"),
        (4000, (1.45, 0.1), (1, 0.01), "differs"),
        (4000, (0.427, 0.001), (1, 0.001), "differs"),  # the independent value of this row
        (4000, (float("nan"), float("nan")), (1, 0.001), "differs"),
        (100, (1.1, 0.04), (1, 0.04), "agrees"),
        (100, (1.13, 0.04), (1, 0.04), "differs"),
        (100, (1, 0.06), (1, 0.04), "too few samples"),
        (100, (1, 0.04), (1, 0.06), "too few samples"),
        (16, (1, 0.001), (1, 0.001), "too few samples"),
    ],
)
def test_the_rule(samples, e2, e_inf, verdict):
    row = paper.published(3)[0]
    ratios = {"e2": e2, "e_inf": e_inf}
    figures = {n: tuple(x * getattr(row, n) for x in pair) for n, pair in ratios.items()}
    assert Outcome(row, samples, 0, "batched", True, figures).verdict == verdict


def test_rows_with_too_few_samples_are_not_counted_as_agreeing(capsys):
    assert main(["reproduce", "2", "--samples=40", "--max-cells=10"]) == 0
    assert "0 of 2 stable rows agree; too few samples to judge 2." in capsys.readouterr().out


def test_a_checkpoint_of_the_galerkin_scheme_is_kept_and_resumed(tmp_path):
    """The file has the name and the contents that the command has always given it."""
    heat, noise, grid = sldg.examples.Heat1D(0.5, 1), sldg.BrownianMotion(), sldg.Grid.uniform(10)
    integrator = sldg.IMEXEulerIntegrator(heat, noise, grid, final_time=1, steps=10)
    file = tmp_path / "table2_a=0.5_b=1_r=1_N=10.h5"
    sldg.convergence_study([integrator], 8, measures=["final_l2", "final_sup"], checkpoint=file)
    before = file.read_bytes()
    options = ["reproduce", "2", "--max-cells=10", "--samples=16", f"--checkpoint={tmp_path}"]
    assert main(options) == 0 and file.read_bytes() == before
    assert main([*options, "--galerkin"]) == 0 and sldg.load(file).samples == 16


def test_under_mpi_with_a_checkpoint_and_the_theorems_norm(tmp_path):
    options = ["reproduce", "5", "--max-cells=20", "--max-norm", "--full"]
    for samples, ranks in [(16, 1), (40, 2)]:
        text = run(
            "-m",
            "sldg",
            *options,
            f"--samples={samples}",
            f"--checkpoint={tmp_path}",
            f"--output={tmp_path}",
            ranks=ranks,
        ).stdout
        assert text.count("will take about") == text.count("Table 5:") == 1
    assert main([*options, "--samples=40", f"--output={tmp_path / 'whole'}"]) == 0
    for resumed, whole in zip(stored(tmp_path, 5), stored(tmp_path / "whole", 5), strict=True):
        assert float(resumed["max_l2"]) == pytest.approx(float(whole["max_l2"]), rel=1e-12)
        assert float(whole["max_l2"]) > 2.5 * float(whole["e2"])


@pytest.mark.parametrize("table", paper.TABLES)
def test_default_runs_keep_to_their_budget_and_full_ones_to_the_paper(table):
    default, full = (
        planning.plan(table, full=f, samples=None, limit=None, largest=None) for f in (False, True)
    )
    assert (
        0 < sum(job.samples * job.seconds_per_sample for job in default) <= planning.DEFAULT_SECONDS
    )
    assert [(row, job.samples) for job in full for row in job.rows] == [
        (row, row.samples) for row in paper.published(table)
    ]


@pytest.mark.parametrize(
    "arguments",
    [["reproduce", "11"], ["reproduce", "--samples", "0"], ["reproduce", "--seed", "x"], []],
)
def test_wrong_arguments(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert "error" in capsys.readouterr().err


def test_info(capsys):
    assert main(["info"]) == 0
    lines = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert lines["dolfinx"].startswith("0.11") and {"MPI", "compiler", "vectors"} <= lines.keys()


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"CC": "no-such-cc"}, "no C compiler"),
        ({"SLDG_PYTHON": "/bin/false"}, "no Python 3.12 or newer"),
    ],
)
def test_run_names_what_it_lacks(variables, message, tmp_path):
    for name in ("run", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    done = subprocess.run(
        [tmp_path / "run", "true"], env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 1 and message in done.stderr
