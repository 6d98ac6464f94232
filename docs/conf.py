"""Sphinx builds these pages into a site: `make docs`. Any warning, such as a broken link, fails the build."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

project = html_title = "linbc"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_math_renderer, html_show_copyright = "furo", "mathml", False
myst_fence_as_directive, myst_heading_anchors, myst_enable_extensions = ["math"], 4, ["html_image"]
default_role, autodoc_typehints, autodoc_member_order = "code", "none", "bysource"
autodoc_default_options, autodoc_inherit_docstrings = {"members": True}, False

ROOT = Path(__file__).parents[1]


def _as_mathml(translator, node):
    """Browsers draw MathML themselves, so the site needs no script from the network."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    if unknown := re.search(r"\\[A-Za-z]+", formula):
        raise ValueError(f"{unknown[0]} cannot be drawn, in the formula {node.astext()}")
    translator.body.append(f'<div style="overflow-x: auto; padding: 0.5em 0">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def _with_sources(app, name, text):
    """The front page is the README, and the gallery shows the scripts that it links to."""
    if name == "index":
        readme = (ROOT / "README.md").read_text(encoding="utf-8")
        text[0] = re.sub(r'(\]\(|src=")docs/', r"\1", readme) + text[0]
    elif name == "gallery":
        text[0] = re.sub(r"(?s)\((\S+\.py)\).*?\.png\)", r"\g<0>\n\n```{literalinclude} \1\n```", text[0])


def _is_private(app, what, name, member, skip, options):
    """Of the bodies and the back ends, only the constructors are public."""
    owners = ("Ball", "Curve", "Disc", "Chebyshev", "FD4", "Fourier")
    return True if what == "class" and app.env.current_document.autodoc_class in owners else None


def _as_plain_text(app, what, name, member, options, lines):
    """In the docstrings' formulas, | and * are no markup."""
    lines[:] = [re.sub(r"(`[^`]*`|^>>>.*)|[|*]", lambda found: found[1] or f"\\{found[0]}", line) for line in lines]


def setup(app):
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
    app.connect("source-read", _with_sources)
    app.connect("autodoc-process-docstring", _as_plain_text)
    app.connect("autodoc-skip-member", _is_private)
