"""The current stage of long work, on stderr."""

import shutil
import sys
import threading
import time

_TICK = 0.2
_TERMINAL_DELAY = 1.0
_LOG_DELAY = 5.0
_LOG_REPEAT = 15.0


class Progress:
    """Called with each stage's name. A terminal gets one ticking line.

    A log gets a line for each stage, and more, ever further apart, while a stage lasts.

    ``show`` is True for at once, False for never, and None for once the work proves long.
    """

    def __init__(self, show: bool | None) -> None:
        self._terminal = sys.stderr.isatty()
        delay = _TERMINAL_DELAY if self._terminal else _LOG_DELAY
        self._delay = {True: 0.0, False: float("inf"), None: delay}[show]
        self._start = time.monotonic()
        self._stage = self._shown = ""
        self._next_repeat = 0.0
        self._lock = threading.Lock()
        self._done = threading.Event()
        self._clock = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> "Progress":
        self._clock.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._done.set()
        self._clock.join()
        if self._terminal and self._shown:
            self._overwrite("")

    def __call__(self, stage: str) -> None:
        self._stage = stage
        self._draw()

    def _tick(self) -> None:
        while not self._done.wait(_TICK):
            self._draw()

    def _draw(self) -> None:
        with self._lock:
            stage, elapsed = self._stage, time.monotonic() - self._start
            if elapsed < self._delay:
                return
            line = f"[{elapsed:4.0f} s] {stage}"
            if self._terminal:
                # A line that wraps could not be overwritten.
                self._overwrite(line[: shutil.get_terminal_size().columns - 1])
            elif stage != self._shown or elapsed >= self._next_repeat:
                self._shown, self._next_repeat = stage, elapsed + max(_LOG_REPEAT, elapsed / 4)
                print(line, file=sys.stderr, flush=True)

    def _overwrite(self, line: str) -> None:
        print(f"\r{line.ljust(len(self._shown))}\r", end="", file=sys.stderr, flush=True)
        self._shown = line
