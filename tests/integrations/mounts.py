"""Whether FUSE works here, found by mounting an empty folder."""

import functools
import tempfile
import time

import pytest

import dnacodecs
from dnacodecs_integrations.mount.server import Mount, Server
from dnacodecs_integrations.mount.tree import Layout


@functools.cache
def _problem():
    with tempfile.TemporaryDirectory() as folder:
        try:
            server = Server(Mount(tempfile.mkdtemp(dir=folder), {"": Layout(None)}))
        except dnacodecs.UnsupportedError as error:
            return str(error)
        server.let_go()
        assert not list(server.reports())
        server.close()
    return None


def require_fuse():
    if _problem():
        pytest.skip(_problem())


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")
