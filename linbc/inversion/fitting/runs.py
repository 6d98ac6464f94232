"""Setting up the nonlinear fits of some cases."""

from collections.abc import Iterable

import numpy as np

from ...bodies.curve import Curve
from ...media.series import Series
from ...numerics.work import require_memory
from ..observations import Observations
from .bands import BandRun, top_frequency
from .economy import VISIBLE, basis_for, coarsened
from .model import Model
from .ring import RingRun
from .run import Run
from .stages import onset_of
from .tones import band_for, basis_at, dies_out

# The basis holds detail up to this multiple of the top frequency, which rises if the medium proves faster.
_FINER = 2.5
# Bytes for each sample: eight copies of the data are held at once.
_BYTES = 64


def runs_for(observed: Observations, series: Series, cases: Iterable[int], unknown: tuple[str, ...] = ()) -> list[Run]:
    require_memory(_BYTES * observed.measured.size, "the nonlinear method", "use fewer modes, records or noise levels")
    summary, _ = observed.scan()
    if dies_out(observed, summary):
        model = Model(observed.background, basis_at(observed, series, band_for(observed, series)[1]))
        background = np.asarray(observed.measured[:, 0] - observed.differences[:, 0], dtype=float)
        return [RingRun(observed, model, background, summary, case, unknown) for case in cases]
    # A body that does not separate takes dense matrices at every step.
    observed = coarsened(observed, loosest=isinstance(observed.body, Curve))
    sources = np.asarray(observed.sources, dtype=float)
    background = observed.plan.propagator(observed.background, observed.scheme, "trace").nd_map()(sources)
    onset = onset_of(sources, observed.layout)
    visible = min(observed.plan.spectrum.band(VISIBLE), top_frequency(observed, series, onset, 1) * _FINER)
    model = Model(observed.background, basis_for(observed, series, visible, fine=observed.box.ndim == 1))
    return [BandRun(observed, model, background, summary, case, unknown) for case in cases]
