"""Keeps nbval off the network: a notebook whose data set is not in the cache is skipped."""

import pytest

from rkalib._commands.figures import missing_data


def pytest_collection_modifyitems(items):
    reasons = {path: missing_data(path) for path in {item.path for item in items}}
    for item in items:
        if reason := reasons[item.path]:
            item.add_marker(pytest.mark.skip(reason=reason))
