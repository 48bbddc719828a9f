"""The `sldg` command and `./run`."""

import csv
import os
import shutil
import subprocess

import pytest
from helpers import ROOT, run

from sldg._cli import paper, planning, report
from sldg._cli.main import main


def stored(folder, table):
    return list(csv.DictReader((folder / f"table{table}.csv").read_text().splitlines()))


def test_table_1_at_the_papers_size(tmp_path, capsys):
    assert main(["reproduce", "1", "--output", str(tmp_path)]) == 0
    rows = stored(tmp_path, 1)
    assert [(row["samples"], row["engine"]) for row in rows] == [("4000", "batched")] * 20
    for row in rows[:10]:
        assert float(row["e2"]) == pytest.approx(float(row["published_e2"]), rel=0.1)
    assert [row["verdict"] for row in rows[10:]] == (
        ["unstable set"] * 3 + ["unstable: blows up"] * 2
    ) * 2
    for row, kept in zip(rows[:10], stored(ROOT / "docs" / "results", 1), strict=False):
        assert float(row["e2"]) == pytest.approx(float(kept["e2"]), rel=1e-9)
    assert "10 of 10 stable rows agree" in capsys.readouterr().out
    assert {file.suffix for file in tmp_path.iterdir()} == {".csv", ".tex", ".png"}


@pytest.mark.parametrize("table", range(2, 11))
def test_a_small_version_of_every_table(table, tmp_path, capsys):
    samples = 64 if table in (4, 6) else 512
    assert (
        main(
            [
                "reproduce",
                str(table),
                f"--samples={samples}",
                "--max-cells=10",
                "--seed=1",
                f"--output={tmp_path}",
            ]
        )
        == 0
    )
    outcomes = report.read_csv(tmp_path / f"table{table}.csv")
    assert len(outcomes) == len({row.series for row in paper.published(table)})
    for outcome in (o for o in outcomes if not o.row.is_unstable):
        (ours, stderr), (theirs, its_stderr) = outcome.figures["e2"], outcome.row.independent
        assert abs(ours - theirs) < 0.02 * theirs + 3.5 * (stderr**2 + its_stderr**2) ** 0.5
    assert "Left out" in capsys.readouterr().out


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
