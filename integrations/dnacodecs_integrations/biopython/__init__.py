"""Lets Biopython take .dnz paths. It has no plug-in interface, so three seams are used.

- `handles`: a global named `open` in each module that opens paths.
- `entry_points`: the public functions, which learn to do without a format.
- `indexing`: the table of classes behind `SeqIO.index` and `index_db`.
"""

from __future__ import annotations

import sys


def adapt(name: str) -> None:
    """Adapt a module of Biopython that has been imported."""
    from dnacodecs_integrations.biopython import entry_points, handles

    module = sys.modules[name]
    if name in entry_points.FUNCTIONS:
        entry_points.adapt(module)
    elif name == "Bio.SeqIO._index":
        from dnacodecs_integrations.biopython import indexing

        indexing.adapt(module._FormatToRandomAccess)
    elif name == "Bio.SeqIO.UniprotIO":
        if not hasattr(module, "SequenceIterator"):  # Then it leaves the opening to ElementTree.
            vars(module)["ElementTree"] = handles.XmlOpener(module.ElementTree)
    else:
        vars(module)["open"] = handles.open_path
