"""The memory of a client that streams a survey through Dask's workers: python -m studies._streaming."""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from distributed import Client, LocalCluster

import linbc


def write(path: Path, repeats: int) -> str:
    survey = linbc.design(linbc.Medium((0, 1)), 20, dt=2e-4)
    data = linbc.simulate(survey, rho_dot=np.sin, noise=0.01, seed=0)
    data = data.isel(probe=np.tile(np.arange(data.sizes["probe"]), repeats))
    linbc.save(data, path)
    return f"{data.sizes['probe']} probes, with {data.source.nbytes / 1e6:.0f} MB of sources"


def peak(path: Path) -> float:
    """In MB, of this process, which holds the scheduler too."""
    with LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None) as cluster, Client(cluster):
        linbc.reconstruct(linbc.load(path, chunks={"probe": 1}))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


if __name__ == "__main__":
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        for count in (1, 10):
            file = Path(folder, f"{count}.nc")
            print(f"{fresh.submit(write, file, count).result()}: {fresh.submit(peak, file).result():.0f} MB")
