"""Work that goes on beside the command's own."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

Result = TypeVar("Result")
Report = Callable[[str], None]

_POLL = 0.1


def in_background(work: Callable[[Report], Result]) -> Callable[[Report], Result]:
    """Start ``work``. Calling what is returned waits for it, and only then shows its stages."""
    future: Future[Result] = Future()
    stages: list[str] = []

    def run() -> None:
        try:
            future.set_result(work(stages.append))
        except BaseException as error:
            future.set_exception(error)

    def finish(progress: Report) -> Result:
        while wait([future], _POLL).not_done:
            if stages:
                progress(stages[-1])
        return future.result()

    # Unlike a pool's thread, a daemon does not hold up an error or Ctrl-C.
    threading.Thread(target=run, daemon=True).start()
    return finish
