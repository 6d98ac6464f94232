"""The report, and the part of the docs page that the datasets write."""

import base64
import re
import textwrap
from collections.abc import Iterable
from html import escape
from pathlib import Path

import pandas as pd

import linbc

from ._drawing import number
from ._study import Section, write

START = "<!-- From here on, `python -m studies --out DIR --docs` writes this page. -->"
_ADVICE, _COLUMNS = "Which back end to choose", ["when", "choose", "evidence"]
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
img { max-width: 100% } figure { margin: 1.5rem 0; overflow-x: auto } h2 { margin-top: 3rem }
figcaption, .method { color: #555; font-size: 0.9rem } table { border-collapse: collapse; font-size: 0.9rem }
td, th { border-bottom: 1px solid #ddd; padding: 0.15rem 0.7rem; text-align: left }
"""


def _table(frame: pd.DataFrame, index: bool = True) -> str:
    with pd.option_context("display.max_colwidth", None):
        return frame.to_html(border=0, float_format="{:.3g}".format, na_rep="–", index=index)


def _html(section: Section, quick: bool) -> list[str]:
    command = f"python -m studies {section.name}{' --quick' * quick} --out DIR"
    parts = [f'<h2 id="{escape(section.name)}">{escape(section.title)}</h2>']
    parts += [f'<p class="method">{escape(paragraph)}</p>' for paragraph in section.method]
    parts += [f"<p>{escape(finding)}</p>" for finding in section.findings]
    for caption, image in section.figures.items():
        source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
        parts.append(f'<figure><img src="{source}" alt="{escape(caption)}">')
        parts.append(f"<figcaption>{escape(caption)}</figcaption></figure>")
    for caption, frame in section.tables.items():
        parts.append(f"<figure><figcaption>{escape(caption)}</figcaption>{_table(frame)}</figure>")
    return [*parts, f'<p class="method">{escape(section.note)} <code>{escape(command)}</code></p>']


def write_report(sections: list[Section], path: Path, quick: bool) -> None:
    title = f"linbc {linbc.__version__}: {'quick ' * quick}studies"
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body><h1>{escape(title)}</h1><ol>",
        *(f'<li><a href="#{escape(section.name)}">{escape(section.title)}</a></li>' for section in sections),
        "</ol>",
        *(part for section in sections for part in _html(section, quick)),
    ]
    if advice := [row for section in sections for row in section.advice]:
        parts += [f"<h2>{_ADVICE}</h2>", _table(pd.DataFrame(advice, columns=_COLUMNS), index=False)]
    write(path, "\n".join([*parts, "</body></html>\n"]).encode())


def _markdown(text: str) -> str:
    return text.translate({ord(mark): f"\\{mark}" for mark in "\\*<|[]"})


def _wrapped(text: str, indent: str = "") -> str:
    """A percent sign stays on the line of its number."""
    text, hanging = _markdown(text).replace(" %", "\0%"), " " * len(indent)
    lines = textwrap.fill(text, 120, initial_indent=indent, subsequent_indent=hanging, break_on_hyphens=False)
    return lines.replace("\0", " ")


def _row(cells: Iterable[object]) -> str:
    texts = (("–" if pd.isna(cell) else number(cell, 3)) if isinstance(cell, float) else str(cell) for cell in cells)
    return f"| {' | '.join(map(_markdown, texts))} |"


def _grid(columns: list[str], rows: Iterable[str]) -> str:
    return "\n".join([_row(columns), _row(["---"] * len(columns)), *rows])


def _docs(section: Section, folder: Path, quick: bool) -> str:
    """A study's text under its heading. Its figures are written to the folder."""
    parts = [*map(_wrapped, section.method), "\n".join(_wrapped(finding, "- ") for finding in section.findings)]
    for caption, frame in list(section.tables.items())[: None if section.in_full else 1]:
        flat = frame.reset_index()
        parts += [_wrapped(f"{caption}:"), _grid(list(flat.columns), map(_row, flat.itertuples(index=False)))]
    for count, (caption, image) in enumerate(list(section.figures.items())[: None if section.in_full else 1], 1):
        name = f"study-{section.name}{f'-{count}' * (count > 1)}.png"
        write(folder / name, image)
        parts += [f"![{_markdown(section.title)}]({folder.name}/{name})", _wrapped(caption)]
    parts += [_wrapped(section.note), f"```sh\npython -m studies {section.name}{' --quick' * quick} --out DIR\n```"]
    return "\n\n".join(filter(None, parts))


def write_docs(sections: list[Section], titles: list[str], page: Path, quick: bool) -> None:
    """Rewrite these sections after the page's marker, in the order of all studies' titles. The others stay."""
    head, marker, tail = page.read_text(encoding="utf-8").partition(START)
    if not marker:
        raise linbc.InputError(f"{page} does not say where the findings go: add the line {START}")
    (images := page.parent / "images").mkdir(exist_ok=True)
    pieces = re.split(r"^## (.*)$", tail, flags=re.MULTILINE)
    old = {title: text.strip() for title, text in zip(pieces[1::2], pieces[2::2], strict=True)}
    fresh = [section for section in sections if section.findings or _markdown(section.title) not in old]
    new = {_markdown(section.title): _docs(section, images, quick) for section in fresh}
    texts = {title: text for title in map(_markdown, titles) if (text := (old | new).get(title))}
    # A row of advice is known by its first cell. Old rows stay as long as an old section does.
    rows = old.get(_ADVICE, "").splitlines()[2:] if texts.keys() - new.keys() else []
    rows += [_row(row) for section in sections for row in section.advice]
    if rows:
        texts[_ADVICE] = _grid(_COLUMNS, {row.split(" | ")[0]: row for row in rows}.values())
    parts = [head + marker, *(f"## {title}\n\n{text}" for title, text in texts.items())]
    write(page, ("\n\n".join(parts) + "\n").encode())
