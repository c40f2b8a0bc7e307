import pytest

import headworks
from tests.problems import Compiled
from tests.servers import served


@pytest.fixture(scope="session")
def server():
    with served("all", "--workers", "2") as running:
        yield running


@pytest.fixture(scope="session")
def client(server):
    with headworks.connect(server.address) as connected:
        yield connected


@pytest.fixture(scope="session")
def compiled(server):
    return lambda study: Compiled(server.address, study)
