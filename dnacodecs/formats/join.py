"""Turns a block's stored streams, and its bases, back into text."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from dnacodecs.codecs.contract import StreamContext
from dnacodecs.codecs.levels import default_model
from dnacodecs.container import block as kinds
from dnacodecs.container.block import MODELLED, PLAIN, SLACK, ZSTD, Block, BlockText, digest
from dnacodecs.errors import CorruptError
from dnacodecs.formats import utf16
from dnacodecs.formats.assembly import BAD_LAYOUT, BAD_MASKS, PROVEN, Parts, assemble
from dnacodecs.formats.masks import (
    MASK_STREAMS,
    MASKS_MISFIT,
    Masks,
    keep_bases,
    read_masks,
    room_for_lists,
)
from dnacodecs.formats.records import Starts, find_starts, read_lengths, record_bounds
from dnacodecs.formats.renderer import Renderer, render
from dnacodecs.formats.scratch import scratch
from dnacodecs.kernels import I64, U8, zstd
from dnacodecs.kernels.buffers import spare

if TYPE_CHECKING:
    from dnacodecs.formats.trimmed import Original, Rest

_EMPTY = np.empty(0, np.uint8)
NO_CONTEXT = StreamContext(lambda: np.empty(0, np.int64))
_NO_MASKS = [_EMPTY] * len(MASK_STREAMS)
_NO_LISTS = room_for_lists(_EMPTY, _EMPTY, _EMPTY)
_PROBLEMS = {BAD_MASKS: MASKS_MISFIT, BAD_LAYOUT: "its layout does not fit its other streams"}


def quick_size(block: Block) -> int | None:
    """The size of its streams, unless any has a model or a byte for each residue."""
    size = 0
    for kind, stream in block.streams.items():
        if kind >= kinds.RESIDUES or stream.method >= MODELLED:
            return None
        size += stream.size
    return size


#: Gives the residues or the qualities of a block that others are trimmed from.
Originals = Callable[[int], "Original"]


def _modelled(
    kind: int, method: int, data: U8, size: int, context: StreamContext, at: int | None
) -> tuple[int, U8]:
    label = kinds.MODEL_OF[kind]
    if method == kinds.NAMED:
        from dnacodecs.codecs.models import decode_named

        return decode_named(label, data, size, context, at)
    model = default_model(label)()
    if at is None:
        return size, model.decode(data, size, context)
    return model.decode_part(data, size, context, at)


def context_of_rest(kind: int, rest: Rest, residues: Callable[[], U8]) -> StreamContext:
    """For the values of trimmed reads that are new."""
    if kind == kinds.RESIDUES:
        return StreamContext(lambda: np.append(0, rest.lengths))
    letters = functools.cache(lambda: residues()[rest.is_new])
    return StreamContext(lambda: rest.lengths, lambda start, stop: letters()[start:stop])


class SolidStream:
    """The like streams of several blocks, stored as one. The first thread to ask decodes it."""

    def __init__(self, kind: int, method: int, stored: U8, size: int) -> None:
        self._kind, self._method, self._stored, self._size = kind, method, stored, size
        self._lock = threading.Lock()
        self._decoded: U8 | None = None

    def decoded(self) -> U8:
        with self._lock:
            if self._decoded is None:
                self._decoded = self._decode()
            return self._decoded

    def _decode(self) -> U8:
        if self._method == ZSTD:
            zstd.decompress_into(self._stored, decoded := np.empty(self._size, np.uint8))
            return decoded
        return _modelled(self._kind, self._method, self._stored, self._size, NO_CONTEXT, None)[1]


#: By kind: the solid stream that holds a block's, and where that starts in it.
SolidParts = Mapping[int, tuple[SolidStream, int]]


class StoredBlock:
    """A block whose streams are decoded on demand. `stored(kind)` gives a stream's bytes."""

    def __init__(
        self,
        block: Block,
        stored: Callable[[int], U8],
        residues: Callable[[int, int], U8] | None = None,
        counts_n_runs: bool = False,
        like: Callable[[], U8] | None = None,
        originals: Originals | None = None,
        solid: SolidParts | None = None,
    ) -> None:
        """`residues` gives a range of the block's residues, which models of qualities look at.

        With `counts_n_runs`, its packed codes have a place for every residue, base or not.
        `like` gives the names of the block with its mates, if there is one.
        """
        self._counts_n_runs, self._like, self._originals = counts_n_runs, like, originals
        self.block, self._solid = block, solid or {}
        self._residues = residues
        self._stored = stored
        #: Decoded streams that are kept. The models of other streams ask for the layout too.
        self.kept: dict[int, U8 | None] = {kinds.LAYOUT: None}
        self._parsed: dict[int, U8] | None = None
        self._prepared: Parts | None = None

    def stream(self, kind: int) -> U8:
        if (decoded := self.kept.get(kind)) is None:
            decoded = self._decode(kind)
            if kind in self.kept:  # A view would keep the whole body alive.
                self.kept[kind] = decoded = decoded if decoded.base is None else decoded.copy()
        return decoded

    def _decode(self, kind: int) -> U8:
        if kinds.TEXT in self.block.streams and kind != kinds.TEXT:
            return self._parse_text()[kind]
        listed = self.block.streams.get(kind)
        if listed is None:
            return _EMPTY
        if kind in self._solid:
            whole, start = self._solid[kind]
            return whole.decoded()[start : start + listed.size]
        data = self._stored(kind)
        if listed.method == PLAIN:
            return data
        if listed.method == ZSTD:
            return zstd.decompress(data, listed.size)
        if kind == kinds.LAYOUT and listed.method == MODELLED:
            from dnacodecs.formats import layout_forms

            return layout_forms.decode(data, listed.size)
        return self._by_model(kind)[1]

    def _by_model(self, kind: int, at: int | None = None) -> tuple[int, U8]:
        """The size of a part and the one that holds byte `at`, or else the whole stream."""
        (method, _, size), data = self.block.streams[kind], self._stored(kind)
        if method == kinds.NAMED and data[:1].tobytes() == kinds.TRIMMED:
            return size, self._as_trimmed(kind, data)
        return _modelled(kind, method, data, size, self._context(kind), at)

    def _as_trimmed(self, kind: int, data: U8) -> U8:
        from dnacodecs.formats import trimmed

        block, residues = self.block, self._residues
        is_by_read = kind in (kinds.RESIDUES, kinds.QUALITIES) and kinds.RESIDUES in block.streams
        if not (self._originals and is_by_read and block.streams[kind].size == block.residues):
            raise CorruptError("it has trimmed reads, and no block to take them from")

        def decode_rest(method: int, stored: U8, rest: Rest) -> U8:
            size = rest.lengths.sum().item()
            if method == PLAIN and len(stored) == size:
                return stored
            if not (size and PLAIN < method <= kinds.NAMED):
                raise CorruptError("the rest of its trimmed reads is not stored in any known way")
            if method == ZSTD:
                return zstd.decompress(stored, size)
            context = context_of_rest(
                kind,
                rest,
                lambda: residues(0, block.residues) if residues else self.stream(kinds.RESIDUES),
            )
            return _modelled(kind, method, stored, size, context, None)[1]

        return trimmed.decode(data, self._lengths(), self._originals(kind), decode_rest)

    def as_originals(self, codes: Callable[[], tuple[U8, int]]) -> Originals:
        """`codes` gives its packed bases, and where they start."""
        from dnacodecs.formats import trimmed

        @functools.cache
        def original(kind: int) -> Original:
            count = self.block.residues
            if kind == kinds.RESIDUES:
                values = self._all_residues(*codes(), np.empty(count + SLACK, np.uint8))[:count]
            else:
                original(kinds.RESIDUES)
                values = self.stream(kind)
            if len(values) != count:
                raise CorruptError("it or its mate block lacks residues or qualities")
            return trimmed.Original(values, self._lengths())

        return original

    def _context(self, kind: int) -> StreamContext:
        if kind == kinds.NAMES:
            return StreamContext(lambda: np.diff(self.bounds()[1:]), mate_names=self._like)
        if kind == kinds.RESIDUES:
            return StreamContext(lambda: np.diff(self.bounds()))
        if kind == kinds.QUALITIES:
            lengths = self._read_lengths()
            return StreamContext(lambda: lengths, self._residues)
        return NO_CONTEXT

    def quality_part(self, at: int) -> tuple[int, U8]:
        """The size of the parts that its qualities decode in, and the part that holds this one."""
        listed = self.block.streams.get(kinds.QUALITIES)
        if listed and listed.method >= MODELLED:
            return self._by_model(kinds.QUALITIES, at)
        values = self.stream(kinds.QUALITIES)
        if len(values) != self.block.residues:
            raise CorruptError("its qualities do not fit its residues")
        return len(values), values

    def _read_lengths(self) -> I64:
        if self.block.streams[kinds.QUALITIES].size != self.block.residues:
            raise CorruptError("its qualities do not fit its residues")
        return self._lengths()

    def _lengths(self) -> I64:
        return read_lengths(self.stream(kinds.LAYOUT), self.block.records, self.block.residues)

    def base_counts(self) -> I64:
        """How many bases each of its reads has."""
        block, lengths = self.block, self._lengths()
        if block.bases != block.residues:
            keep_bases(self.masks(), lengths)
        return lengths

    def bounds(self) -> I64:
        """Among its residues: 0, where each record starts, and their number."""
        block, layout = self.block, self.stream(kinds.LAYOUT)
        if block.format.is_annotated:
            from dnacodecs.formats.annotated import join

            return join.record_bounds(layout, block.records, block.residues, block.size)[1]
        return record_bounds(layout, block.records, block.residues)

    def record_starts(self, names: U8) -> Starts:
        block, layout, find = (
            self.block,
            self.stream(kinds.LAYOUT),
            starts_finder(self.block.format),
        )
        return find(layout, names, block.records, block.residues, block.parsed_size)

    def _mask_streams(self) -> list[U8]:
        listed = self.block.streams.get(kinds.GAPS)
        if listed is None or listed.method != MODELLED:
            present = self.block.streams
            return [self._decode(kind) if kind in present else _EMPTY for kind in MASK_STREAMS]
        from dnacodecs.formats import symbol_model

        symbols = self.stream(kinds.SYMBOLS)
        gaps, runs = symbol_model.decode(self._stored(kinds.GAPS), symbols, self.bounds())
        if len(gaps) != listed.size or kinds.RUNS in self.block.streams:
            raise CorruptError(MASKS_MISFIT)
        return [self.stream(kinds.CASE), self.stream(kinds.URACIL), gaps, runs, symbols]

    def masks(self) -> Masks:
        masks = read_masks(self._mask_streams(), self.block.residues, self.block.bases)
        if self._counts_n_runs:
            masks.skipped[:] = 0
        return masks

    def text(self, packed: U8, origin: int, is_fleeting: bool = False) -> U8:
        """The original bytes, checked against their hash. Its bases start at `packed[origin]`.

        Fleeting text lasts only until this thread asks for more.
        """
        block = self.block
        if kinds.TEXT in block.streams:
            return self._checked(self.stream(kinds.TEXT))
        if block.format.is_annotated:
            return self._checked(self._annotated_text(packed, origin, is_fleeting))
        # Forged names take the most memory, so they are refused before the text takes its own.
        parts, size = self._prepared or self._parts(packed, origin), block.parsed_size
        text = scratch("text", size) if is_fleeting else spare(size + SLACK)
        status = assemble(parts, packed, origin, text)
        if status in _PROBLEMS:
            raise CorruptError(_PROBLEMS[status])
        text = text[:size]
        return text if status == PROVEN and not block.encoding else self._checked(text)

    def _annotated_text(self, packed: U8, origin: int, is_fleeting: bool) -> U8:
        from dnacodecs.formats.annotated.join import join_notes

        block, notes = self.block, self.stream(kinds.NOTES)
        size = block.size
        residues = self._all_residues(packed, origin, scratch("residues", block.residues))
        text = scratch("text", size) if is_fleeting else spare(size + SLACK)
        if not join_notes(notes, residues, block.residues, block.format, text, size):
            raise CorruptError("its notes do not fit its residues and its size")
        return text[:size]

    def prepare(self) -> None:
        """Do now what `text` does in Python, for a block that has a `quick_size`."""
        self._prepared = self._parts(_EMPTY, 0)

    def _checked(self, text: U8) -> U8:
        text = utf16.widened(text, self.block.encoding)
        if len(text) != self.block.size or digest(text) != self.block.digest:
            raise CorruptError("its decoded text does not match the hash of the original")
        return text

    def _parts(self, packed: U8, origin: int) -> Parts:
        block, stream = self.block, self.stream
        # Only qualities need to see all the residues at once.
        if block.has_bases and kinds.QUALITIES not in block.streams:
            residues, masks = _EMPTY, self._mask_streams()
            lists = room_for_lists(masks[0], masks[1], masks[-1])
        else:
            residues = self._all_residues(packed, origin, scratch("residues", block.residues))
            masks, lists = _NO_MASKS, _NO_LISTS
        streams = stream(kinds.LAYOUT), stream(kinds.NAMES), stream(kinds.QUALITIES), residues
        listed = block.residues, block.bases, self._counts_n_runs
        mark = ord(block.format.header_mark or b">")
        hashed = int.from_bytes(block.digest, signed=True)
        return Parts(*streams, *masks, lists, *listed, mark, hashed)  # type: ignore[call-arg, arg-type]

    def _all_residues(self, packed: U8, origin: int, residues: U8) -> U8:
        count = self.block.residues
        if self.block.has_bases:
            render(Renderer(self.masks(), packed, residues), origin, 0, count)
        else:
            residues[:count] = self.stream(kinds.RESIDUES)
        self._residues = lambda start, stop: residues[:count][start:stop]
        return residues

    def _parse_text(self) -> dict[int, U8]:
        """The streams of a block that was stored whole, for reading its records."""
        from dnacodecs.formats.parse import parse, written

        if self._parsed is None:
            block = self.block
            text = utf16.parsed_form(self.text(_EMPTY, 0), block.encoding)
            padded = np.concatenate([text, np.zeros(SLACK, np.uint8)])
            parser = parse(
                BlockText(padded, len(text), block.format, block.entry), block.has_comments
            )
            if (parser.records, parser.residues.position) != (block.records, block.residues):
                raise CorruptError("its text does not hold the records that it lists")
            self._parsed = {
                kinds.LAYOUT: written(parser.layout).copy(),
                kinds.NAMES: written(parser.names).copy(),
                kinds.RESIDUES: written(parser.residues).copy(),
                kinds.QUALITIES: written(parser.qualities).copy(),
            }
        return self._parsed


def starts_finder(format: kinds.Format) -> Callable[[U8, U8, int, int, int], Starts]:
    if not format.is_annotated:
        return find_starts
    from dnacodecs.formats.annotated import join

    return join.find_starts
