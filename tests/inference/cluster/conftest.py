import pytest


@pytest.fixture(scope="package")
def client():
    """Two worker processes on loopback. A killed one is started again."""
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client
