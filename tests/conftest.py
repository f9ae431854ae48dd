import os
from pathlib import Path

import pytest

# The tests' matrices are small: more threads only wait for each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("TORCH_DAGGER_DATA")
    if not folder:
        pytest.skip("set TORCH_DAGGER_DATA to the folder of public data")
    return Path(folder)
