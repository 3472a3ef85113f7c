import pytest
from distributed import Client


@pytest.fixture(scope="module")
def client():
    """Workers are threads here, so they see patches and an in-memory file system."""
    with Client(
        processes=False,
        protocol="tcp://",
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as c:
        yield c
