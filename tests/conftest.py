import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of published files, which are not ours to ship."""
    folder = os.environ.get("KERMACK_REFERENCE_DATA")
    if not folder:
        pytest.skip("KERMACK_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder).resolve()
