"""The manual's code runs, its links hold and its stored results are the ones it shows."""

import re

import pytest
from helpers import ROOT

import sldg
from docs import update_reproduction
from sldg._cli import paper, report

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))


@pytest.mark.filterwarnings("ignore:.*samples failed")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if code_of(page)], ids=lambda page: page.name
)
def test_code_runs_and_prints_no_nan(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(compile(code_of(page), page, "exec"), {"__name__": "__main__"})
    assert "nan" not in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_hold(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text()
    assert [
        name for name in [*sldg.__all__, *sldg.examples.__all__] if f"`{name}" not in text
    ] == []


def test_stored_results_cover_the_paper_and_are_what_the_page_shows():
    assert (ROOT / "docs" / "reproduction.md").read_text().endswith(update_reproduction.generated())
    for table in paper.TABLES:
        outcomes = report.read_csv(ROOT / "docs" / "results" / f"table{table}.csv")
        assert [outcome.row for outcome in outcomes] == paper.published(table)
        assert all(o.samples == o.row.samples or (table > 6 and o.samples >= 32) for o in outcomes)
