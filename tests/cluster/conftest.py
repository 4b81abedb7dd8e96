import pytest

from tests.cluster import isolated, services


@pytest.fixture(scope="session", autouse=True)
def only_loopback():
    if not isolated.is_isolated():
        pytest.fail("run these with `make test-flink`, which cuts them off from the network")


@pytest.fixture(scope="session")
def brokers(tmp_path_factory):
    with services.kafka(tmp_path_factory.mktemp("kafka")) as addresses:
        yield addresses


@pytest.fixture
def broker(brokers):
    return brokers[0]
