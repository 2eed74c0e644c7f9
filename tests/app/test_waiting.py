"""Bars for those who watch, nothing in a pipe, and a provisional answer before a long wait."""

import io
import re
import sys
import threading
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import pipefit
from pipefit import waiting
from pipefit.fitting.executor import Executor
from pipefit.fitting.inference.nuts import sampling

COUNTS = pd.DataFrame({"year": range(2000, 2020), "breaks": 40 + np.arange(20) % 3 * 6})


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_gets_a_bar_and_a_pipe_gets_nothing(capsys, monkeypatch):
    pipefit.fit_breaks(COUNTS, method="ml", check=False)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    pipefit.fit_breaks(COUNTS, method="ml", check=False)
    assert "Fitting breaks" in screen.getvalue()
    assert screen.getvalue().rfind("\x1b[?25h") > screen.getvalue().rfind(
        "\x1b[?25l"
    )  # The cursor is back.


def test_a_notebook_gets_the_time_left_and_is_cleared(monkeypatch):
    handle, clock = Mock(), [0.0]
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=Mock))
    monkeypatch.setitem(
        sys.modules, "IPython.display", SimpleNamespace(display=Mock(return_value=handle))
    )
    monkeypatch.setattr(waiting, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    with waiting.shown():
        waiting.report("Sampling", 0, 100)
        clock[0] = 10.0
        waiting.report("Sampling", 25, 100)
    during, after = (call.args[0]["text/html"] for call in handle.update.call_args_list)
    assert 'value="25" max="100"' in during and "about 30 s left" in during and after == ""


def test_the_provisional_answer_comes_before_any_sampling(capsys, monkeypatch):
    monkeypatch.setattr(sampling, "sample", Mock(side_effect=KeyboardInterrupt))
    with waiting.telling(), pytest.raises(KeyboardInterrupt):
        pipefit.fit_breaks(COUNTS)
    out, err = capsys.readouterr()
    assert out == "" and err.startswith("Provisional, by maximum likelihood")
    assert int(re.search(r"Expect (\d+) breaks", err)[1]) == pytest.approx(
        COUNTS.breaks.mean(), rel=0.12
    )


def test_an_interruption_does_not_wait_for_the_other_threads():
    started, may_end, ended = threading.Event(), threading.Event(), []

    def task(number):
        if number == 0:
            started.wait(20)
            raise KeyboardInterrupt
        started.set()
        ended.append(may_end.wait(20))

    with pytest.raises(KeyboardInterrupt):
        list(Executor(threads=2).map(task, [0, 1]))
    assert ended == []
    may_end.set()
