"""Lossless, seekable DNA compression."""

from dnacodecs.codec import Codec, Job, Option, window_option
from dnacodecs.errors import CorruptError, DnzError, OptionError
from dnacodecs.hookspecs import hookimpl

__version__ = "1.0.0"
