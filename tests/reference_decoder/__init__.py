"""A slow decoder written from the pages docs/format*.md alone.

It imports nothing of the project's, so it shows that those pages are enough to read an archive.
"""

from .container import decode
from .fields import Rejected, seen
from .files import entries_of, files_of

__all__ = ["Rejected", "decode", "entries_of", "files_of", "seen"]
