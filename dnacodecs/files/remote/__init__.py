"""URLs, through fsspec: object stores, web servers and whatever else it knows.

It adds only what fsspec alone gets wrong, which benchmarks/remote.py measures.
"""

from dnacodecs.files.remote.sources import open_input, open_source
from dnacodecs.files.remote.uploads import open_output
from dnacodecs.jit import forks

__all__ = ["open_input", "open_output", "open_source"]

forks.guard_before_logging()
