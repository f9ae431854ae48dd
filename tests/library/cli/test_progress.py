import io
import re
import sys
from types import SimpleNamespace

import pytest

from torch_dagger._cli import _progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_gets_one_line_that_is_wiped_at_the_end(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with _progress.Progress(True) as progress:
        progress("reading")
    shown = terminal.getvalue()
    assert "reading" in shown and "\n" not in shown
    assert shown.split("\r")[-2].isspace()


@pytest.mark.parametrize(("delay", "lines"), [(0.0, 2), (float("inf"), 0)])
def test_a_log_gets_each_stage_once_the_work_is_long(monkeypatch, capsys, delay, lines):
    monkeypatch.setattr(_progress, "_LOG_DELAY", delay)
    with _progress.Progress(None) as progress:
        for stage in ("reading", "reading", "writing"):
            progress(stage)
    assert capsys.readouterr().err.count("\n") == lines


def test_a_log_hears_again_of_a_stage_that_lasts(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(_progress, "time", SimpleNamespace(monotonic=lambda: now[0]))
    progress = _progress.Progress(None)
    for now[0] in range(60):
        progress("measuring")
    assert re.findall(r"\d+", capsys.readouterr().err) == ["5", "20", "35", "50"]
