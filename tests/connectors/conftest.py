import pytest


@pytest.fixture(autouse=True)
def _without_charts(no_charts):
    pass


@pytest.fixture
def shop(warehouse):
    warehouse.add_orders()
    return warehouse
