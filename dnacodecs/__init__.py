"""Lossless, seekable DNA compression.

The public names are those in `__all__`, `dnacodecs.paths`, `dnacodecs.testing`, and what
docs/kernels.md lists. Each is imported at its first use. Importing the package switches on the
adapters for Biopython, pysam and fsspec, without importing any of them.
"""

import dnacodecs_integrations as _integrations
from dnacodecs.jit import forks as _forks

TYPE_CHECKING = False  # Importing `typing` would take longer than all the rest.
if TYPE_CHECKING:
    from dnacodecs.api.archive import Archive
    from dnacodecs.api.archive_file import open
    from dnacodecs.api.collections.collection import Collection
    from dnacodecs.api.collections.pack import pack
    from dnacodecs.api.collections.repack import repack
    from dnacodecs.api.fasta_file import FastaFile
    from dnacodecs.api.fastx_file import FastxFile
    from dnacodecs.api.repair import repair, verify
    from dnacodecs.api.tidy import tidy
    from dnacodecs.api.whole import compress, compress_file, decompress, decompress_file
    from dnacodecs.codecs.contract import (
        Codec,
        Job,
        Option,
        Payload,
        RangeDecoder,
        StreamContext,
        StreamModel,
        window_option,
    )
    from dnacodecs.codecs.registry import get_codec, get_model
    from dnacodecs.errors import (
        CorruptError,
        DnzError,
        DuplicateNameWarning,
        InputWarning,
        LimitError,
        NoRecordsError,
        NoReferenceError,
        OptionError,
        OutputExistsError,
        PluginError,
        UnknownFileError,
        UnknownRecordError,
        UnsupportedError,
    )
    from dnacodecs.hookspecs import hookimpl
del TYPE_CHECKING

__version__ = "3.0.0"
__all__ = [
    "Archive",
    "Codec",
    "Collection",
    "CorruptError",
    "DnzError",
    "DuplicateNameWarning",
    "FastaFile",
    "FastxFile",
    "InputWarning",
    "Job",
    "LimitError",
    "NoRecordsError",
    "NoReferenceError",
    "Option",
    "OptionError",
    "OutputExistsError",
    "Payload",
    "PluginError",
    "RangeDecoder",
    "StreamContext",
    "StreamModel",
    "UnknownFileError",
    "UnknownRecordError",
    "UnsupportedError",
    "compress",
    "compress_file",
    "decompress",
    "decompress_file",
    "get_codec",
    "get_model",
    "hookimpl",
    "open",
    "pack",
    "repack",
    "repair",
    "tidy",
    "verify",
    "window_option",
]

_HOMES = {
    "dnacodecs.api.archive": ("Archive",),
    "dnacodecs.api.collections.collection": ("Collection",),
    "dnacodecs.api.collections.pack": ("pack",),
    "dnacodecs.api.collections.repack": ("repack",),
    "dnacodecs.api.whole": ("compress", "compress_file", "decompress", "decompress_file"),
    "dnacodecs.codecs.contract": (
        "Codec",
        "Job",
        "Option",
        "Payload",
        "RangeDecoder",
        "StreamContext",
        "StreamModel",
        "window_option",
    ),
    "dnacodecs.codecs.registry": ("get_codec", "get_model"),
    "dnacodecs.errors": tuple(name for name in __all__ if name.endswith(("Error", "Warning"))),
    "dnacodecs.api.archive_file": ("open",),
    "dnacodecs.api.repair": ("repair", "verify"),
    "dnacodecs.api.tidy": ("tidy",),
    "dnacodecs.hookspecs": ("hookimpl",),
    "dnacodecs.api.fasta_file": ("FastaFile",),
    "dnacodecs.api.fastx_file": ("FastxFile",),
}


def __getattr__(name: str) -> object:
    from importlib import import_module

    if name in ("paths", "testing"):
        return import_module(f"dnacodecs.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = value = getattr(import_module(home), name)
            return value
    raise AttributeError(f"module 'dnacodecs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", "paths", "testing"]


_forks.guard()
_integrations._activate()
