"""Puts stand-ins for pysam's reader classes under their names, since C types cannot be changed."""

from __future__ import annotations

import os
import sys
from abc import ABCMeta
from typing import Any

import dnacodecs
from dnacodecs_integrations.paths import is_archive, plain_name

#: For each class of pysam, ours.
_READERS = {
    "FastaFile": "FastaFile",
    "Fastafile": "FastaFile",
    "FastxFile": "FastxFile",
    "FastqFile": "FastxFile",
}


def adapt(name: str) -> None:
    pysam = sys.modules[name]
    for their_name, our_name in _READERS.items():
        real = getattr(pysam, their_name, None)
        if real is not None and not isinstance(real, _StandIn):
            setattr(pysam, their_name, _stand_in(real, our_name))


class _StandIn(ABCMeta):
    """Calling a stand-in gives our reader or the real one.

    Its subclasses are ordinary classes, and may derive from abstract ones too.
    """

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        if "_readers" not in vars(cls):
            return super().__call__(*args, **kwargs)
        real, our_name = vars(cls)["_readers"]
        wants_ours = is_archive(args[0] if args else kwargs.get("filename"))
        return (getattr(dnacodecs, our_name) if wants_ours else real)(*args, **kwargs)

    def __instancecheck__(cls, instance: object) -> bool:
        return cls.__subclasscheck__(type(instance)) or super().__instancecheck__(instance)

    def __subclasscheck__(cls, other: type) -> bool:
        if "_readers" not in vars(cls):
            return super().__subclasscheck__(other)
        real, our_name = vars(cls)["_readers"]
        return issubclass(other, real) or issubclass(other, getattr(dnacodecs, our_name))


def _stand_in(real: Any, our_name: str) -> type:
    def _open(self: Any, filename: Any, *args: Any, **kwargs: Any) -> Any:
        """A subclass of a C type needs a real handle, so htslib is given a plain copy."""
        if not is_archive(filename):
            return real._open(self, filename, *args, **kwargs)
        import tempfile

        path = os.fsdecode(filename)
        with tempfile.TemporaryDirectory(prefix="dnz-") as folder:  # The handle outlives the name.
            copy = dnacodecs.decompress_file(path, os.path.join(folder, plain_name(path) or "text"))
            if our_name == "FastaFile":  # An index beside the archive could be out of date.
                args, kwargs = (), {}
            return real._open(self, copy, *args, **kwargs)

    members = {"_readers": (real, our_name), "_open": _open, "__doc__": real.__doc__}
    return _StandIn(real.__name__, (real,), members | {"__module__": "pysam", "__slots__": ()})
