"""The manual's examples run, its links lead somewhere, and its reference is complete."""

import importlib
import inspect
import re
import runpy
import shlex
import sys
from pathlib import Path
from types import ModuleType

import pytest

import linbc
from linbc.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PUBLIC = ["linbc", "linbc.analysis", "linbc.cgo", "linbc.experiments", "linbc.operators"]


def read(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    """The Python blocks and `$ linbc` lines in order, as (line number, kind, text). Blocks marked sh are not run."""
    text = read(page)
    for block in FENCE.finditer(text):
        first = text.count("\n", 0, block.start(2)) + 1
        if block[1] == "python":
            yield first, "python", block[2]
        elif block[1] == "console":
            for command in re.finditer(r"^\$ linbc ((?:.*\\\n)*.*)", block[2], re.MULTILINE):
                yield first + block[2].count("\n", 0, command.start()), "linbc", command[1].replace("\\\n", " ")


def anchors(page):
    """Of the headings, as GitHub makes them."""
    headings = re.findall(r"^#+ (.+)", FENCE.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    module = ModuleType("example")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for line, kind, text in examples(page):
        if kind == "linbc":
            status = main(shlex.split(text, comments=True))
            assert (status, capsys.readouterr().err) == (0, ""), f"{page.name}, line {line}"
        else:
            if "chunks=" in text:
                pytest.importorskip("dask")
            # The blank lines make a traceback point into the page.
            exec(compile("\n" * (line - 1) + text, str(page), "exec"), vars(module))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_images_exist(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", read(page)))
    assert "```" not in FENCE.sub("", read(page)), "a block is indented or left open, and so would not be run"
    broken = []
    for link in re.findall(r"(?<!\\)\]\(([^)\s]+)", prose) + re.findall(r'\b(?:src|href)="([^"]+)"', prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not re.match(r"\w+:", link) and not (target.exists() and (not anchor or anchor in anchors(target))):
            broken.append(link)
    assert not broken


@pytest.mark.parametrize("name", PUBLIC)
def test_the_overview_has_every_exported_name(name):
    module, text = importlib.import_module(name), read(ROOT / "docs" / "api.md")
    section = re.search(rf"^## {re.escape(name)}\n(.*?)(?=^## |\Z)", text, re.MULTILINE | re.DOTALL)[1]
    assert [key for key in module.__all__ if f"`{key}`" not in section] == []
    assert f".. automodule:: {name}\n" in read(ROOT / "docs" / "reference.rst")


@pytest.mark.parametrize("function", [linbc.Medium, linbc.design, linbc.simulate, linbc.reconstruct])
def test_the_main_functions_describe_each_of_their_arguments(function):
    listed = inspect.getdoc(function).partition("----------\n")[2].partition("Returns\n")[0]
    described = {name for line in re.findall(r"^\w.*", listed, re.MULTILINE) for name in line.split(", ")}
    assert described == set(inspect.signature(function).parameters)


# The relative error that each script of the gallery may have: against its truth, and so with what its modes leave out.
GALLERY = {"paper": [1e-10, 0.002, 0.01], "layered": 1e-6, "line": 0.005, "far_field": 0.1, "ring": 0.05}


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.stem)
def test_the_gallery_ends_in_figures_of_right_results(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (runpy.run_path(str(script))["error"] < GALLERY[script.stem]).all()
    assert (tmp_path / f"{script.stem}.png").read_bytes().startswith(b"\x89PNG")
    assert f"(images/{script.stem}.png)" in read(ROOT / "docs" / "gallery.md")
