import gzip
import io
import signal
import sys
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from dnacodecs.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# A gzip header holds the time, and the same text should give the same file in any second.
gzip.time = SimpleNamespace(time=lambda: 1_500_000_000)
# A shell's background job ignores Ctrl-C, and so would the tests that send it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def dnz(capfdbinary, monkeypatch, tmp_path):
    """Runs `dnz` in this process, in an empty folder. Gives its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*words, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        out, err = capfdbinary.readouterr()
        return status, out, err.decode()

    return run
