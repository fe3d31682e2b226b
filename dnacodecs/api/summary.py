"""What an archive holds, and where its bytes went."""

from __future__ import annotations

import contextlib
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from typing import Any, NamedTuple

from dnacodecs.container import block as kinds
from dnacodecs.container.block import STREAM_NAMES
from dnacodecs.decode.contents import Contents, whole_members
from dnacodecs.decode.diagnosis import check_records
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.decode.store import Store
from dnacodecs.errors import NoRecordsError, NoReferenceError
from dnacodecs.files.inputs import open_source
from dnacodecs.files.paths import Place, split_inside
from dnacodecs.rlz.scopes import dictionary_bytes
from dnacodecs.threads.resources import thread_count


def summarise(
    place: Place,
    storage_options: Mapping[str, Any] | None = None,
    reference: Place | None = None,
    lists_files: bool = False,
) -> dict[str, Any]:
    """`bases` counts every residue, N included; `coded_bases` those that the codec saw.

    Of a file in a collection, all but its content and its size are the collection's. With
    `lists_files`, a collection gives only a row for each file.
    """
    archive, inside = split_inside(place)
    with contextlib.closing(open_source(archive, storage_options)) as source:
        found, threads = whole_members(source), thread_count(None)
        search = ReferenceSearch(archive, reference, storage_options, threads)
        contents = None
        if found[0].file_tables or inside is not None:
            contents = Contents(source, threads, lookup=search, found=found)
            if lists_files and inside is None:
                return {"listing": count_files(contents)}
        store = (
            contents.store
            if contents
            else Store(source, threads, lookup=search, directory=found[0])
        )
        part = contents.store_of(inside) if contents and inside is not None else store
        part = contents.joined() if contents and inside is None else part
        try:
            content, problem = check_records(part).label, None
        except (NoRecordsError, NoReferenceError) as error:
            content, problem = None, str(error)
    streams = {"bases": sum(window.payload_size for window in store.windows)}
    streams["links"] = sum(window.links_size for window in store.windows)
    streams |= dict.fromkeys(STREAM_NAMES, 0)
    for block in store.blocks:
        for kind, stream in block.streams.items():
            streams[STREAM_NAMES[kind]] += stream.stored_size
    if contents:
        streams["file names"] = sum(chunk.prefix_size for chunk in found[0].file_tables)
    if found[0].recipes:
        streams["recipes"] = sum(chunk.prefix_size + chunk.body_size for chunk in found[0].recipes)
    if found[0].parity_size:
        streams["parity"] = found[0].parity_size
    streams["container"] = max(source.size - sum(streams.values()), 0)
    codecs = dict.fromkeys((w.codec_name, w.codec_version) for w in store.windows if w.bases)
    named = (w.links.scope.reference for w in store.windows if w.links)
    references = {needed.digest: needed for needed in named if needed}
    summary = {
        "format": content,
        "problem": problem,
        "records": sum(block.records for block in part.blocks) if content else 0,
        "bases": part.residue_starts[-1],
        "coded_bases": sum(window.bases for window in store.windows),
        "original_bytes": part.size,
        "archive_bytes": source.size,
        "members": store.members,
        "windows": len(store.windows),
        "codecs": [{"name": name, "version": version} for name, version in codecs],
        "references": [
            {"name": needed.name, "bases": needed.size, "digest": digest.hex()}
            for digest, needed in references.items()
        ],
        "space_bytes": dictionary_bytes(store.windows),
        "streams": streams,
    }
    if contents:
        summary |= {"files": len(contents.files), "inside": inside}
    return summary


class Counted(NamedTuple):
    size: int
    records: int
    bases: int
    name: str


def count_files(contents: Contents) -> list[Counted]:
    shared, rows = _SharedBlocks(contents.store), []
    for name, entry in contents.files.items():
        start, stop = contents.listing.span(entry)
        counts = None if contents.own_blocks(start, stop) else shared.count(start, stop)
        if counts is None:
            with contextlib.suppress(NoReferenceError):  # Its name and size are still of use.
                counts = _count_blocks(contents.store_of(name).blocks)
        rows.append(Counted(stop - start, *(counts or (0, 0)), name))
    return rows


def _count_blocks(blocks: list[kinds.Block]) -> tuple[int, int]:
    if any(not block.format.has_records for block in blocks):
        return 0, 0
    return sum(block.records for block in blocks), sum(block.residues for block in blocks)


class _SharedBlocks:
    """Counts small files by where records start in their blocks, without decoding any bases."""

    def __init__(self, store: Store) -> None:
        self._store, self._block = store, -1
        self._texts: list[int] = []
        self._residues: list[int] = []

    def count(self, start: int, stop: int) -> tuple[int, int] | None:
        """None unless the file is whole records of one sound block."""
        store = self._store
        if start == stop:
            return 0, 0
        block = bisect_right(store.text_starts, start) - 1
        if block != self._block:
            self._open(block)
        origin = store.text_starts[block]
        first, end = (bisect_left(self._texts, at - origin) for at in (start, stop))
        if end == len(self._texts) or self._texts[first] + origin != start:
            return None
        if self._texts[end] + origin != stop:
            return None
        return end - first, self._residues[end] - self._residues[first]

    def _open(self, block: int) -> None:
        store, listed = self._store, self._store.blocks[block]
        self._block, self._texts, self._residues = block, [], []
        if listed.records and listed.format.has_records and not (listed.problem or listed.encoding):
            starts = store.record_starts(block)
            self._texts = [*starts.text.tolist(), listed.size]
            self._residues = [*starts.residues.tolist(), listed.residues]
