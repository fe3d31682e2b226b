"""Adapters for other libraries. `import dnacodecs` switches them on, without importing those."""

import os
import sys

from dnacodecs_integrations.post_import import when_imported

#: For each module that is waited for, the function here that is then called with it.
_ADAPTERS = {
    "Bio.Align": "biopython.entry_points:adapt",
    "Bio.Align.interfaces": "biopython.handles:adapt",
    "Bio.AlignIO": "biopython.entry_points:adapt",
    "Bio.File": "biopython.handles:adapt",
    "Bio.SeqIO": "biopython.entry_points:adapt",
    "Bio.SeqIO.Interfaces": "biopython.handles:adapt",
    "Bio.SeqIO._index": "biopython.indexing:adapt",
    "dnaio.singleend": "xopen:adapt_dnaio",
    "fsspec.compression": "fsspec:register",
    "fsspec.core": "fsspec:adapt",
    "mappy": "c_readers:adapt_mappy",
    "pyfaidx": "pyfaidx:adapt",
    "pyfastx": "c_readers:adapt_pyfastx",
    "pysam": "c_readers:adapt_pysam",
    "xopen": "xopen:adapt",
}


def _activate() -> None:
    """Adapt each library once it has been imported, which may be now or never."""
    if os.environ.get("DNACODECS_ADAPTERS", "").lower() not in ("off", "0"):
        for name in _ADAPTERS:
            when_imported(name, _adapt)


def _adapt(name: str) -> None:
    import warnings
    from importlib import import_module

    home, function = _ADAPTERS[name].split(":")
    try:
        getattr(import_module(f"{__name__}.{home}"), function)(sys.modules[name])
    except Exception as error:  # The library must still import, whatever has changed in it.
        warnings.warn(
            f"dnacodecs cannot adapt this version of {name} ({error!r}), so it will not take .dnz "
            "paths: pass it a file from dnacodecs.open(), or upgrade dnacodecs",
            RuntimeWarning,
            stacklevel=2,
        )
