"""Where pysam would raise a built-in error, these are that error and a `DnzError` too."""

from dnacodecs import DnzError


class UnreadableError(DnzError, OSError):
    """The archive is damaged, or holds text that cannot be indexed."""
