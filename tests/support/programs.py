"""System programs and loopback ports for tests."""

import os
import shutil
import socket

import pytest


def need(program, package=None):
    """The program's path. Without it the test skips, except in CI, where it fails."""
    path = shutil.which(program, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    if path is None:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"{program} is missing: apt-get install {package or program}")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
