"""Lets pyfastx open archives."""

from __future__ import annotations

import sys

from dnacodecs_integrations.plain_copy import adapt_constructor


def adapt(name: str) -> None:
    pyfastx = sys.modules[name]
    adapt_constructor(pyfastx.Fastx, "file_name")
    for kind in (pyfastx.Fasta, pyfastx.Fastq):  # An index on disk could be that of older text.
        adapt_constructor(kind, "file_name", lambda given: given | {"index_file": ":memory:"})
