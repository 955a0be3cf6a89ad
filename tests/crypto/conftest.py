import pytest


@pytest.fixture
def tables_of_powers():
    """These tests get the usual ones."""
