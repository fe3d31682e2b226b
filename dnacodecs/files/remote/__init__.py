"""URLs, through fsspec: object stores, web servers and whatever else it knows."""

from dnacodecs.files.remote.reading import open_input, open_source
from dnacodecs.files.remote.writing import open_output
from dnacodecs.jit import forks

__all__ = ["open_input", "open_output", "open_source"]

forks.guard_before_logging()
