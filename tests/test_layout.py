"""The modules of linbc import one another in one direction only."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "linbc"


def import_graph(package):
    """The modules that each module names in an import, even one inside a function or under TYPE_CHECKING."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in sorted(package.rglob("*.py"))
    }

    def imported(path):
        parent = ".".join(path.parent.relative_to(package.parent).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), parent)
                yield from (name if (name := f"{origin}.{alias.name}") in paths else origin for alias in node.names)

    return {module: sorted(paths.keys() & imported(path)) for module, path in paths.items()}


def cycle_in(graph):
    """Modules that each import the next, from one back to itself; empty if there are none."""
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return []


def test_no_imports_form_a_cycle():
    graph = import_graph(PACKAGE)
    assert "linbc.bodies.box" in graph["linbc.bodies.protocol"]
    assert not (cycle := cycle_in(graph)), " imports ".join(cycle)


@pytest.mark.parametrize(
    "source",
    [
        "import pack.a",
        "from pack.a import name",
        "from .. import a",
        "if TYPE_CHECKING:\n    from ..a import name",
        "def late():\n    from ..a import name",
    ],
)
def test_every_kind_of_import_counts(tmp_path, source):
    package = tmp_path / "pack"
    (package / "inner").mkdir(parents=True)
    (package / "a.py").write_text("from .inner import name")
    (package / "inner" / "__init__.py").write_text("from .b import name")
    (package / "inner" / "b.py").write_text(source)
    assert set(cycle_in(import_graph(package))) == {"pack.a", "pack.inner", "pack.inner.b"}
