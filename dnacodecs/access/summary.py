"""What an archive holds, and where its bytes went."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any

from dnacodecs.access.diagnosis import check_records
from dnacodecs.access.store import Store
from dnacodecs.engine.resources import thread_count
from dnacodecs.errors import NoRecordsError
from dnacodecs.files.inputs import open_source
from dnacodecs.files.naming import Place
from dnacodecs.links.feeding import space_bytes
from dnacodecs.text.block import FASTQ, STREAM_NAMES


def summarise(place: Place, storage_options: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """`bases` counts every residue, N included; `coded_bases` those that the codec saw."""
    with contextlib.closing(open_source(place, storage_options)) as source:
        store = Store(source, thread_count(None))
        try:
            content, problem = "fastq" if check_records(store) == FASTQ else "fasta", None
        except NoRecordsError as error:
            content, problem = None, str(error)
    streams = {"bases": sum(window.payload_size for window in store.windows)}
    streams["links"] = sum(window.links_size for window in store.windows)
    streams |= dict.fromkeys(STREAM_NAMES, 0)
    for block in store.blocks:
        for kind, stream in block.streams.items():
            streams[STREAM_NAMES[kind]] += stream.stored_size
    streams["container"] = source.size - sum(streams.values())
    codecs = dict.fromkeys((w.codec_name, w.codec_version) for w in store.windows if w.bases)
    named = (w.links.scope.reference for w in store.windows if w.links)
    references = {reference.digest: reference for reference in named if reference}
    return {
        "format": content,
        "problem": problem,
        "records": sum(block.records for block in store.blocks) if content else 0,
        "bases": store.residue_starts[-1],
        "coded_bases": sum(window.bases for window in store.windows),
        "original_bytes": store.size,
        "archive_bytes": source.size,
        "members": store.members,
        "windows": len(store.windows),
        "codecs": [{"name": name, "version": version} for name, version in codecs],
        "references": [
            {"name": reference.name, "bases": reference.size, "digest": digest.hex()}
            for digest, reference in references.items()
        ],
        "space_bytes": space_bytes(store.windows),
        "streams": streams,
    }
