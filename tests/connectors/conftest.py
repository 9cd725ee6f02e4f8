import pytest


@pytest.fixture(autouse=True)
def _briefly(brief_runs):
    pass


@pytest.fixture
def shop(warehouse):
    warehouse.add_orders()
    return warehouse
