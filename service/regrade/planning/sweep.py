"""Work on many layouts, cut into batches that any executor can run. The results do not depend on who runs them."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from regrade.protection.scheme import Scheme

Item = TypeVar("Item")
Result = TypeVar("Result")

Progress = Callable[[str, int, int], None]
"""Told a stage's name, the items done and the items in all."""

_BATCH = 16


@dataclass(frozen=True, slots=True)
class Sweep:
    make_scheme: Callable[[], Scheme]
    """It is pickled, as a compiled scheme cannot be."""
    executor: Executor | None = None
    """With None, all is done in this thread."""
    progress: Progress = lambda *_: None

    def run(self, stage: str, work: Callable[[Scheme, Item], Result], items: Sequence[Item]) -> list[Result]:
        """`work` for each item, in order."""
        batches = [items[start : start + _BATCH] for start in range(0, len(items), _BATCH)]
        task = partial(_run_batch, self.make_scheme, work)
        results: list[Result] = []
        self.progress(stage, 0, len(items))
        for batch in self.executor.map(task, batches) if self.executor else map(task, batches):
            results += batch
            self.progress(stage, len(results), len(items))
        return results


def _run_batch(
    make_scheme: Callable[[], Scheme], work: Callable[[Scheme, Item], Result], items: Iterable[Item]
) -> list[Result]:
    scheme = make_scheme()
    return [work(scheme, item) for item in items]
