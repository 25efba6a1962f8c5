import os
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def public_data():
    """The folder of the public data sets, which are not part of the project."""
    if not (folder := os.environ.get("TLFRAME_DATA")):
        pytest.skip("TLFRAME_DATA is not set")
    return Path(folder)
