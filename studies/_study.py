"""Finding the studies, running one, and reading what it left."""

import importlib
import importlib.util
import inspect
import io
import os
import platform
import shutil
import time
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image
from threadpoolctl import threadpool_limits

import linbc

from ._run import Run


@dataclass(frozen=True)
class Section:
    """What the report and the docs say of one study."""

    name: str
    title: str
    method: list[str]
    findings: list[str]
    figures: dict[str, bytes]
    tables: dict[str, pd.DataFrame]
    advice: list[tuple[str, str, str]]
    note: str
    in_full: bool = False


def write(path: Path, content: bytes) -> None:
    """Replace a file in one step."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        temporary.write_bytes(content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _png(figure: Figure) -> bytes:
    """Line plots get a palette, which makes the file a third of the size."""
    raw, small = io.BytesIO(), io.BytesIO()
    if any(ax.images for ax in figure.axes):
        figure.savefig(raw, format="png", dpi=100)
        return raw.getvalue()
    figure.savefig(raw, format="png", dpi=100, pil_kwargs={"compress_level": 0})
    Image.open(raw).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(small, "png")
    return small.getvalue()


@dataclass(frozen=True)
class Study:
    name: str
    module: ModuleType

    def stem(self, quick: bool) -> str:
        return f"{self.name}-quick" if quick else self.name

    def description(self) -> list[str]:
        """The title, and the paragraphs on the method."""
        title, *method = (" ".join(part.split()) for part in (inspect.getdoc(self.module) or self.name).split("\n\n"))
        return [title.rstrip("."), *method]

    def missing(self) -> str | None:
        """How to install the extra that it needs, if that is missing."""
        extra = getattr(self.module, "EXTRA", None)
        if extra is None or importlib.util.find_spec(extra) is not None:
            return None
        return f'Skipped: it needs {extra}. Run pip install ".[{extra}]" in a checkout of linbc.'

    def run(self, out: Path, quick: bool, fresh: bool, tank: Path | None = None) -> str:
        """Compute and save the dataset, and say how long it took."""
        run, start = Run(out / "cases" / self.stem(quick), quick, tank=tank), time.perf_counter()
        if fresh and run.folder.exists():
            shutil.rmtree(run.folder)
        data = self.module.compute(run)
        machine = f"{platform.machine()}, {os.cpu_count()} cores"
        data = data.assign_attrs(study=self.name, size="quick" if quick else "full", machine=machine)
        linbc.save(data, out / f"{self.stem(quick)}.nc")
        resumed = f", with {len(run.resumed)} saved cases" if run.resumed else ""
        return f"{time.perf_counter() - start:.1f} s{resumed}"

    def section(self, out: Path, quick: bool) -> Section | None:
        """Draw the figures from the saved dataset. A study that has none, and could be run, has no section."""
        (title, *method), path = self.description(), out / f"{self.stem(quick)}.nc"
        if not path.exists():
            reason = self.missing()
            return None if reason is None else Section(self.name, title, method, [], {}, {}, [], reason)
        data: xr.Dataset = linbc.load(path)
        figures = {caption: _png(figure) for caption, figure in self.module.figures(data).items()}
        for number, image in enumerate(figures.values(), 1):
            write(out / f"{self.stem(quick)}-{number}.png", image)
        tables = self.module.tables(data) if hasattr(self.module, "tables") else {}
        advice = self.module.advice(data) if hasattr(self.module, "advice") else []
        note = f"From a {data.attrs['size']} run on {data.attrs['machine']}."
        in_full = getattr(self.module, "IN_FULL", False)
        return Section(self.name, title, method, self.module.findings(data), figures, tables, advice, note, in_full)


def find() -> dict[str, Study]:
    """All studies by name, in the report's order."""
    folders = importlib.import_module(__package__).__path__
    names = sorted(path.stem for folder in folders for path in Path(folder).glob("[!_.]*.py"))
    found = [Study(name, importlib.import_module(f"{__package__}.{name}")) for name in names]
    return {study.name: study for study in sorted(found, key=lambda study: getattr(study.module, "ORDER", 1000))}


def run_on_one_core(name: str, out: Path, fresh: bool) -> tuple[str, Section | None]:
    """A quick study and its figures, in a process beside others."""
    study = find()[name]
    with threadpool_limits(1):
        return study.run(out, True, fresh), study.section(out, True)
