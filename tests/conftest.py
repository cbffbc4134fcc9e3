import logging

import pytest
import structlog


@pytest.fixture(autouse=True)
def _logging_as_it_was():
    """A command that runs in this process configures logging for the whole of it."""
    root = logging.getLogger()
    level, handlers = root.level, [*root.handlers]
    yield
    structlog.reset_defaults()
    root.setLevel(level)
    root.handlers[:] = handlers
