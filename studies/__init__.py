"""Studies of accuracy, stability and speed: `python -m studies [NAME ...] [--quick] --out DIR`.

A study is a module `studies/NAME.py` whose name does not start with an underscore. It uses only the public
interface of linbc. The first line of its docstring is its title, and the rest says what is measured. It has:

`compute(run: Run) -> xarray.Dataset`
    All of its numbers, labelled, as `linbc.save` can store them. `run.quick` asks for the small version. Costly
    work goes through `run.case` or `run.sweep`, which save each case as it ends, so that a stopped run goes on.
`findings(data) -> list[str]`
    A few plain sentences, each with one finding, whose numbers come from the dataset.
`figures(data) -> dict[str, Figure]`
    Figures by their captions. The first one goes on the docs page. `studies._drawing` has a common style.

and it may have:

`tables(data) -> dict[str, pandas.DataFrame]`
    Tables by their captions. The first one goes on the docs page.
`advice(data) -> list[tuple[str, str, str]]`
    Rows (when, which back end, evidence) for the table that ends the report and the docs page.
`IN_FULL: bool`
    All its tables and figures go on the docs page.
`ORDER: int`
    Its place in the report. Studies without one come last.
`ALONE: bool`
    It is a benchmark. A quick run of all studies runs the others side by side, and this one after them.
`EXTRA: str`
    An optional extra of linbc that it needs, named as the module that it installs. Without that module the study
    is skipped, and the report says how to install it. Import the module inside `compute`.

All but `compute` see only the saved dataset, so the report needs no computation. DIR holds `NAME.nc`, `NAME-1.png`,
…, the saved `cases/`, and `report.html`. A quick run writes `NAME-quick.nc` and so on, and keeps its cases apart.
The report covers every study in DIR of the size that was last asked for. `--docs` rewrites their sections of the
docs page, and leaves the others as they are.
"""

from ._run import Run

__all__ = ["Run"]
