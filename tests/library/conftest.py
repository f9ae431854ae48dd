import subprocess
import sys

import pytest
import torch


@pytest.fixture
def two_ranks(tmp_path, monkeypatch):
    """Runs a script, which finds its number in ``rank``, in two processes and in ``tmp_path``."""
    if sys.platform == "win32":
        pytest.skip("names a Unix loopback interface")
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # The process group replaces it.

    def run(script):
        other = subprocess.Popen([sys.executable, "-c", "rank = 1" + script])
        try:
            exec(script, {"rank": 0})  # This process is rank 0, which saves importing torch again.
            assert other.wait() == 0
        finally:
            other.kill()
            if torch.distributed.is_initialized():
                torch.distributed.destroy_process_group()

    return run
