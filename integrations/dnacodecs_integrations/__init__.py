"""Adapters for other libraries. `import dnacodecs` switches them on, without importing those."""

import os

from dnacodecs_integrations.post_import import when_imported

#: For each module that is waited for, the module here whose `adapt(name)` is then called.
_ADAPTERS = {
    "Bio.Align": "biopython",
    "Bio.Align.interfaces": "biopython",
    "Bio.AlignIO": "biopython",
    "Bio.File": "biopython",
    "Bio.SeqIO": "biopython",
    "Bio.SeqIO.Interfaces": "biopython",
    "Bio.SeqIO.QualityIO": "biopython",
    "Bio.SeqIO.UniprotIO": "biopython",
    "Bio.SeqIO._index": "biopython",
    "Bio.Sequencing.Ace": "biopython",
    "Bio.Sequencing.Phd": "biopython",
    "Bio.SwissProt": "biopython",
    "fsspec.compression": "fsspec",
    "fsspec.core": "fsspec",
    "mappy": "mappy",
    "pyfaidx": "pyfaidx",
    "pyfastx": "pyfastx",
    "pysam": "pysam.constructors",
    "xopen": "xopen",
}


def _is_switched_off() -> bool:
    return os.environ.get("DNACODECS_ADAPTERS", "").lower() in ("off", "0")


def _activate() -> None:
    """Adapt each library once it has been imported, which may be now or never."""
    if not _is_switched_off():
        for name in _ADAPTERS:
            when_imported(name, _adapt)


def _adapt(name: str) -> None:
    import warnings
    from importlib import import_module

    try:
        adapter = import_module(f"{__name__}.{_ADAPTERS[name]}")
        if name == "fsspec.compression":
            adapter.register()
        else:
            adapter.adapt(name)
    except Exception as error:  # The library must still import, whatever has changed in it.
        warnings.warn(
            f"dnacodecs cannot adapt this version of {name} ({error!r}), so it will not take .dnz "
            "paths: pass it a file from dnacodecs.open(), or upgrade dnacodecs",
            RuntimeWarning,
            stacklevel=2,
        )
