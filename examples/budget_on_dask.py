"""Chooses a shot budget from repeated dry runs on a local Dask cluster. Needs the `dask` extra."""

import numpy as np
from dask.distributed import Client, LocalCluster

import sf_gaussian_tomo as tomo

if __name__ == "__main__":
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        for shots in (2_000, 8_000):
            runs = tomo.repeat(tomo.example("four_mode.xbb"), 10, shots=shots, seed=1, executor=client.get_executor())
            bounds = [run.certificate.epsilon for run in runs if run.certificate]
            print(f"{shots} shots: {len(bounds)} of {len(runs)} certified, median epsilon {np.median(bounds):.4f}")
