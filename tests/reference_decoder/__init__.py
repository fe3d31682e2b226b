"""A slow decoder written from docs/format.md and docs/format-reads.md alone.

It imports nothing of the project's, so it shows that those pages are enough to read an archive.
"""

from .container import decode
from .fields import Rejected, seen

__all__ = ["Rejected", "decode", "seen"]
