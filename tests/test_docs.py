import doctest
import inspect
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import fastmc as mc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_runs_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, scope = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, scope)
    if "Model" in scope:  # the asv benchmark
        (model := scope["Model"]()).setup()
        assert model.track_cost() > 0 == model.track_left_the_simd_path()
    prose = re.sub(r"```.*?```", "", text, flags=re.DOTALL)
    for link in re.findall(r"\]\(([^)#]+)", prose):
        assert (page.parent / link).exists(), link


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert {*mc.__all__} <= {*re.findall(r"^::: fastmc\.(\w+)$", text, re.MULTILINE)}


@pytest.mark.parametrize("name", ["README.md", "docs/studies-tutorial.md", "docs/sensitivity.md"])
def test_a_page_shows_what_its_code_prints(name, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, scope = (ROOT / name).read_text(encoding="utf-8"), {}
    blocks = re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.DOTALL)
    for code, shown in blocks[: 1 + max(k for k, x in enumerate(blocks) if x[1])]:
        exec(code, scope)
        printed, wanted = (re.sub(r" in \S+ s,", "", x) for x in (capsys.readouterr().out, shown))
        assert printed == wanted


def test_the_examples_in_docstrings():
    """The stand-ins for NumPy's functions carry NumPy's own, which are left out."""
    modules = [module for name, module in sys.modules.items() if name.startswith("fastmc.")]
    scope, runner = {"mc": mc, "np": np, "__name__": "__main__"}, doctest.DocTestRunner()
    for module in modules:
        source = inspect.getsource(module)
        for found in doctest.DocTestFinder().find(module, extraglobs=scope):
            if found.examples and all(x.source.strip() in source for x in found.examples[:2]):
                runner.run(found)
    assert runner.tries > 30
    assert not runner.failures


def test_the_tracers_page_shows_what_its_code_prints(capsys):
    text, scope = (ROOT / "docs" / "tracer.md").read_text(encoding="utf-8"), {}
    for code, shown in re.findall(r"```python\n(.*?)```\n\n```text\n(.*?)```", text, re.DOTALL):
        exec(code, scope)
        assert capsys.readouterr().out == shown
    assert "program" in scope
