"""A dask cluster of two worker processes, which listens only on loopback."""

from distributed import LocalCluster


def local_cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
    # Even without a dashboard the scheduler serves its health check, on 8787 unless told.
    http = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    return LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=http, **options)
