"""Adapters for other libraries. `import dnacodecs` switches them on; no name here is public."""

import os

from dnacodecs_integrations.post_import import when_imported

#: For each adapter, the function that installs it and the modules that it waits for.
_ADAPTERS = {
    "biopython": (
        "adapt",
        "Bio.File Bio.SeqIO Bio.SeqIO.Interfaces Bio.SeqIO.QualityIO Bio.SeqIO._index Bio.AlignIO "
        "Bio.Align Bio.Align.interfaces Bio.Sequencing.Ace Bio.Sequencing.Phd Bio.SwissProt",
    ),
    "fsspec": ("register", "fsspec.compression"),
}
_is_active = False


def is_switched_off() -> bool:
    return os.environ.get("DNACODECS_ADAPTERS", "").lower() in ("off", "0")


def activate() -> None:
    """Adapt each library once it has been imported, which may be now or never."""
    global _is_active
    if not _is_active and not is_switched_off():
        _is_active = True
        for _, modules in _ADAPTERS.values():
            for name in modules.split():
                when_imported(name, _install)


def _install(name: str) -> None:
    import warnings
    from importlib import import_module

    adapter = next(key for key, (_, modules) in _ADAPTERS.items() if name in modules.split())
    try:
        install = getattr(import_module(f"{__name__}.{adapter}"), _ADAPTERS[adapter][0])
        install(name) if adapter == "biopython" else install()
    except Exception as error:  # The library must still import, whatever has changed in it.
        warnings.warn(
            f"dnacodecs cannot adapt this version of {name} ({error!r}), so it will not take .dnz "
            "paths: pass it a file from dnacodecs.open(), or upgrade dnacodecs",
            RuntimeWarning,
            stacklevel=2,
        )
