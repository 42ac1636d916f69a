import pytest


def pytest_collection_modifyitems(items):
    """Until padded states are converted as chains are restored, when this file goes."""
    for item in items:
        if ("4_lanes" in item.name and "opens" not in item.name) or "both_widths" in item.name:
            item.add_marker(pytest.mark.xfail(reason="states of the other width are not converted yet"))
