"""The code in the README and docs runs, and the public surface is documented."""

import inspect
import re

import pytest
from helpers import ROOT

import sklearn_sos
from sklearn_sos import datasets, inspection, metrics

SITE_ONLY = {ROOT / "docs" / name for name in ("index.md", "guide.md", "api.md")}
PAGES = [ROOT / "README.md", *sorted(set((ROOT / "docs").glob("*.md")) - SITE_ONLY)]
PUBLIC = [
    getattr(module, name)
    for module in (sklearn_sos, datasets, inspection, metrics)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
]


def blocks(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def rounded(text):
    """Last digits, and the spaces that align them, depend on the machine."""
    return re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.2g}", " ".join(text.split()))


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.name)
def test_code_runs_and_prints_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(page):
        for library in re.findall(r"from (sktime|skforecast|statsforecast)", block):
            pytest.importorskip(library, reason="the rest of the page needs the forecast extra")
        exec(compile(block, page.name, "exec"), namespace)
    printed = capsys.readouterr().out
    for text in blocks(page, "text"):
        assert rounded(text) in rounded(printed)


def test_the_api_page_and_the_citation_are_current():
    listed = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [thing for thing in PUBLIC if f"{thing.__name__}\n" not in listed] == []
    assert f"version: {sklearn_sos.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text(encoding="utf-8")


@pytest.mark.parametrize("thing", PUBLIC, ids=lambda thing: thing.__name__)
def test_docstrings_cover_every_parameter_and_have_an_example(thing):
    text = inspect.getdoc(thing)
    assert "Examples\n--------\n>>>" in text
    headings = re.findall(r"^([\w, ]+) : ", text, re.MULTILINE)
    parameters = (
        () if thing is sklearn_sos.DimensionWarning else inspect.signature(thing).parameters
    )
    assert set(parameters) <= set(", ".join(headings).split(", "))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_table_is_empty(page):
    text = page.read_text(encoding="utf-8") + "\n"
    assert re.findall(r"^.*\n\|[-|]+\|\n(?!\|)", text, re.MULTILINE) == []
