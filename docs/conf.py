"""Sphinx builds these pages into a site: `make docs`. Any warning, such as a broken link, fails the build."""

import html
import io
import re
from pathlib import Path

import matplotlib
from docutils import nodes
from matplotlib.mathtext import math_to_image

project = html_title = "linbc"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_math_renderer, html_show_copyright = "furo", "svg", False
myst_fence_as_directive, myst_heading_anchors, myst_enable_extensions = ["math"], 4, ["html_image"]
default_role, autodoc_typehints, autodoc_member_order = "code", "none", "bysource"
autodoc_default_options, autodoc_inherit_docstrings = {"members": True}, False

ROOT = Path(__file__).parents[1]


def _drawn(translator, node):
    """Matplotlib draws each formula, so the site needs no script or font from the network."""
    image = io.StringIO()
    with matplotlib.rc_context({"mathtext.fontset": "cm", "font.size": 15, "figure.facecolor": "none"}):
        math_to_image(f"${node.astext().strip()}$".replace(r"\frac", r"\dfrac"), image, format="svg")
    svg = image.getvalue()[image.getvalue().index("<svg") :]
    style = "overflow-x: auto; text-align: center; margin: 1em 0; fill: currentColor"
    translator.body.append(f'<div role="img" aria-label="{html.escape(node.astext())}" style="{style}">{svg}</div>')
    raise nodes.SkipNode


def _with_sources(app, name, text):
    """The front page is the README, and the gallery shows the scripts that it links to."""
    if name == "index":
        readme = (ROOT / "README.md").read_text(encoding="utf-8")
        text[0] = re.sub(r'(\]\(|src=")docs/', r"\1", readme) + text[0]
    elif name == "gallery":
        text[0] = re.sub(r"(?s)\((\S+\.py)\).*?\.png\)", r"\g<0>\n\n```{literalinclude} \1\n```", text[0])


def _is_private(app, what, name, member, skip, options):
    """Of the bodies and the back ends only the constructors are public, and of a medium its domain too."""
    owners = ("Ball", "Curve", "Disc", "Chebyshev", "FD4", "Fourier", "Medium")
    return (what == "class" and name != "domain" and app.env.current_document.autodoc_class in owners) or None


def _as_plain_text(app, what, name, member, options, lines):
    """In the docstrings' formulas, | and * are no markup."""
    lines[:] = [re.sub(r"(`[^`]*`|^>>>.*)|[|*]", lambda found: found[1] or f"\\{found[0]}", line) for line in lines]


def setup(app):
    app.add_html_math_renderer("svg", (_drawn, None), (_drawn, None))
    app.connect("source-read", _with_sources)
    app.connect("autodoc-process-docstring", _as_plain_text)
    app.connect("autodoc-skip-member", _is_private)
