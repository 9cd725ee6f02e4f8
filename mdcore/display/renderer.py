"""Running the chart renderer in a process of its own.

It embeds a JavaScript engine, which aborts its whole process on some faults, such as a limit on
address space. One process serves all charts, since it takes most of a second to start.
"""

import atexit
import json
import os
import threading
import time
from contextlib import suppress
from typing import Any

from mdcore import second_process

_COMMAND = second_process.command_for("mdcore.display.renderer_process")
_MOST_SECONDS = 30.0  # For one chart.
# After a hang no chart is tried for this long, so that a report waits only once.
_PAUSE_SECONDS = 60.0


class RenderError(Exception):
    """Its message completes the sentence "This chart is missing: ..."."""


class _Renderer:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: second_process.Process | None = None
        self._paused_until = 0.0

    def to_svg(self, spec: dict[str, Any]) -> str:
        request = json.dumps(spec).encode() + b"\n"
        with self._lock:
            if time.monotonic() < self._paused_until:
                raise RenderError("the renderer did not answer for an earlier chart")
            try:
                svg = self._ask(request)
            except BaseException:  # Even on Ctrl-C, or the next chart would get this answer.
                self.stop()
                raise
        if svg is None:
            raise RenderError("the renderer could not draw it")
        return svg

    def start(self) -> None:
        with self._lock, suppress(RenderError):  # The first chart would meet the fault again.
            self._running()

    def _ask(self, request: bytes) -> str | None:
        process, answers = self._running(), []

        def exchange() -> None:
            assert process.stdin
            assert process.stdout
            with suppress(OSError, ValueError):
                process.stdin.write(request)
                process.stdin.flush()
                answers.append(json.loads(process.stdout.readline()))

        # Both the write and the read can block, and pipes have no portable time-out.
        waiter = threading.Thread(target=exchange, daemon=True)
        waiter.start()
        waiter.join(_MOST_SECONDS)
        if waiter.is_alive():
            self._paused_until = time.monotonic() + _PAUSE_SECONDS
            raise RenderError(f"the renderer did not answer in {_MOST_SECONDS:g} s")
        if not answers:
            raise RenderError("the renderer crashed, as it does under a limit on virtual memory")
        svg: str | None = answers[0]
        return svg

    def _running(self) -> second_process.Process:
        if self._process is None or self._process.poll() is not None:
            self.stop()
            try:
                self._process = second_process.start(_COMMAND)
            except OSError as error:
                raise RenderError(f"the renderer could not start ({error.strerror})") from None
        return self._process

    def stop(self) -> None:
        process, self._process = self._process, None
        second_process.end(process)


# One renderer for each process id, since a forked child must not use its parent's pipes.
_renderers: dict[int, _Renderer] = {}


def to_svg(spec: dict[str, Any]) -> str:
    """Draw a Vega-Lite chart. Every failure of the renderer is raised as `RenderError`."""
    return _renderers.setdefault(os.getpid(), _Renderer()).to_svg(spec)


def start_renderer() -> None:
    """Let the renderer get ready on another core, so that the first chart need not wait for it."""
    _renderers.setdefault(os.getpid(), _Renderer()).start()


@atexit.register
def _stop() -> None:
    if renderer := _renderers.pop(os.getpid(), None):
        renderer.stop()
