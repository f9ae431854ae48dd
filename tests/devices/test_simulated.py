"""Runs the other files here in a process of their own, as a device stays registered for good.

To run one by itself: ``pytest tests/devices/inits.py``.
"""

import subprocess
import sys
from pathlib import Path

import pytest
import torch

HERE = Path(__file__)


@pytest.mark.skipif(torch.__version__ < "2.13", reason="the simulation needs torch 2.13")
@pytest.mark.skipif(torch.accelerator.is_available(), reason="a process has one accelerator")
def test_on_a_simulated_accelerator():
    files = set(HERE.parent.glob("*.py")) - {HERE, HERE.with_name("device.py")}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *sorted(files)]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
