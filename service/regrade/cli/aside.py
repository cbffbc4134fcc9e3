"""Long work in a process of its own. On a thread it would take turns with the decisions at the interpreter's lock."""

import asyncio
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import TypeVar

from regrade.errors import CalculationError, RegradeError

T = TypeVar("T")

_NICENESS = 10


async def aside(work: Callable[[], T]) -> T:
    """`work` and its result must pickle. Cancelling kills the process."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs,), daemon=True)
    with theirs:
        process.start()
    try:
        if sys.platform != "win32":
            os.setpriority(os.PRIO_PROCESS, process.pid or 0, os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS)
        return await asyncio.to_thread(_ask, ours, work)
    finally:
        process.kill()


def _ask(pipe: Connection, work: Callable[[], T]) -> T:
    with pipe:
        try:
            pipe.send(work)
            result: T | RegradeError = pipe.recv()
        except (EOFError, OSError):
            raise CalculationError("the process that computes them ended without an answer") from None
    if isinstance(result, RegradeError):
        raise result
    return result


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the parent answers it.
    try:
        pipe.send(pipe.recv()())
    except RegradeError as error:
        pipe.send(error)
