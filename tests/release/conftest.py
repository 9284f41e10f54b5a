import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Running every example of every release belongs in the slow tier, which CI runs."""
    for item in items:
        if item.name == "test_the_views_of_every_example":
            item.add_marker(pytest.mark.slow)
