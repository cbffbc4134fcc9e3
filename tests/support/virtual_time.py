"""An event loop whose clock jumps to the next timer, so that a test of timing is exact and takes no time."""

import asyncio
import functools
import selectors


class _Selector(selectors.DefaultSelector):
    now_s = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "every task waits and no timer is set"
        self.now_s += timeout
        return super().select(0)


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._clock = _Selector()
        super().__init__(self._clock)

    def time(self):
        return self._clock.now_s


def in_virtual_time(test):
    """Makes an async test an ordinary one that runs on a VirtualLoop."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            runner.run(test(*args, **kwargs))

    return run
