"""The fast model of qualities: fixed tables, chosen by context, and parts that decode alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dnacodecs.kernels import I64, U8, U32
from dnacodecs.kernels.runs import pack_run, unpack_run
from dnacodecs.kernels.varint import Cursor, varint
from dnacodecs_plugins.qualities.alphabet import Alphabet
from dnacodecs_plugins.qualities.tabled import contexts, decoder, encoder
from dnacodecs_plugins.qualities.tabled.clusters import MAX_TABLES, cluster
from dnacodecs_plugins.qualities.tabled.contexts import SPARE, Design
from dnacodecs_plugins.qualities.tabled.lanes import (
    BANK,
    GROUP,
    LANES,
    SLOTS,
    STATE_WORDS,
    VALUE_LIMIT,
    Keying,
)

#: Gives the block's residues from a start to a stop.
Residues = Callable[[int, int], U8]

#: By effort. Small parts are quicker to fetch from, and few tables stay in the CPU's cache.
_PART_SHIFTS, _MOST_TABLES = (0, 0, 2, 2), (16, 32, MAX_TABLES, MAX_TABLES)
_PART = 1 << 18
_LEAST_LANE = 256
_VALUES_PER_CELL = 500
_RUN_LEVEL = 1
_NO_RESIDUES = np.empty(0, np.uint8)


class _Block(NamedTuple):
    values: U8
    lengths: I64
    residues: U8
    alphabet: Alphabet


def can_code(values: U8, alphabet: Alphabet) -> bool:
    return bool(alphabet.values[-1] < VALUE_LIMIT) and len(values) >= LANES * _LEAST_LANE


def _weights(counts: I64) -> U8:
    """Twice the root of the slots that a symbol deserves beyond the one that it always gets."""
    quarters = 4 * SLOTS * counts // counts.sum(axis=1, keepdims=True)
    roots = (np.sqrt(np.maximum(quarters - 4, 1)) + 0.5).astype(np.uint8)
    return roots * (counts > 0)


def _first_slots(weights: U8) -> I64:
    """By table: where each symbol's slots start, and where the last one's end."""
    present, shares = np.zeros((2, len(weights), weights.shape[1] + 1), np.int64)
    np.cumsum(weights > 0, axis=1, out=present[:, 1:])
    np.cumsum(weights.astype(np.int64) ** 2, axis=1, out=shares[:, 1:])
    return present + shares * (SLOTS - present[:, -1:]) // shares[:, -1:]


def _keying(design: Design, alphabet: Alphabet, classes: int) -> Keying:
    lowest = int(alphabet.values[0])
    return Keying(design.first_settings, design.trends, design.inertia, lowest, classes)


def _by_value(alphabet: Alphabet, by_symbol: U8) -> U8:
    return by_symbol[alphabet.symbols]


def encode(values: U8, lengths: I64, residues: U8, alphabet: Alphabet, effort: int) -> bytes:
    """`effort` is from 0 to 3."""
    design, classes = contexts.choose_design(values, lengths, alphabet, effort > 1)
    designs, most_tables = [design], _MOST_TABLES[effort]
    if effort and not design.bases and contexts.follow_each_other(values, lengths, alphabet):
        designs = [contexts.with_own_base(design, len(values), len(alphabet), int(classes[-1]) + 1)]
        most_tables = MAX_TABLES
    if effort == 3 and not design.bases:
        designs.append(contexts.with_bases(design))
    block = _Block(values, lengths, residues, alphabet)
    return min(
        (_encode(block, design, classes, effort, most_tables) for design in designs), key=len
    )


def _encode(block: _Block, design: Design, classes: U8, effort: int, most_tables: int) -> bytes:
    values, lengths, residues, alphabet = block
    count, class_count = len(values), int(classes[-1]) + 1
    parts = -(-count // (_PART << _PART_SHIFTS[effort]))
    lane = -(-count // (parts * LANES * GROUP)) * GROUP
    size = lane * LANES
    starts = range(0, count, size)
    values = np.append(values, np.full(-count % size, values[-1]))

    keying, reads = _keying(design, alphabet, class_count), contexts.prepare(design, lengths)
    counts = np.zeros((design.settings * class_count * design.trends, len(alphabet)), np.int32)
    offsets = _by_value(alphabet, classes).astype(np.uint16) * np.uint16(design.trends)
    grades = 2 * _by_value(alphabet, contexts.grades(alphabet)).astype(np.uint16) + 1
    grades <<= contexts.GRADE_SHIFT - 1
    tally = encoder.Tally(alphabet.symbols, offsets, grades, len(alphabet), counts.ravel())
    keys, settings = np.empty(len(values), np.uint16), np.empty(size + SPARE, np.uint8)
    for start in starts:
        contexts.find_settings(reads, start, size, residues, settings)
        encoder.find_keys(keying, tally, values[start:][:size], settings, keys[start:], lane)
        encoder.count_symbols(tally, values[start:][:size], keys[start:])

    most = min(count // (len(alphabet) * _VALUES_PER_CELL) + 1, most_tables)
    tables, pooled = cluster(counts, most, rounds=(1, 3, 5, 10)[effort])
    weights = _weights(pooled)
    spans = encoder.spans_of(_first_slots(weights), alphabet.values)
    words, codes = np.empty(size + STATE_WORDS, np.uint16), []
    for start in starts:
        first = encoder.encode_part(values[start:][:size], keys[start:], tables, spans, words)
        codes.append(words[first:].tobytes())

    changes = (tables + 1) * (tables != np.append(np.uint8(0), tables[:-1]))
    header = [bytes(design), classes.tobytes(), bytes([len(weights)])]
    header += [pack_run(run, _RUN_LEVEL) for run in (weights.T.ravel(), changes)]
    header += [varint(lane), *(varint(len(code) // 2) for code in codes)]
    return b"".join(header + codes)


class Decoder:
    """Reads and checks all but the code, which `decode` then takes a part at a time."""

    def __init__(self, cursor: Cursor, lengths: I64, alphabet: Alphabet) -> None:
        self._cursor, self._count = cursor, int(lengths.sum())
        self._design = design = Design.read(cursor)
        classes = np.frombuffer(cursor.take(len(alphabet)), np.uint8)
        keys = design.settings * (int(classes.max()) + 1) * design.trends
        if alphabet.values[-1] >= VALUE_LIMIT or classes[0] or keys > contexts.MAX_KEYS:
            raise cursor.error("has impossible contexts")
        table_count = cursor.byte()
        entries = self._read_entries(alphabet, table_count)
        used = _by_value(alphabet, classes)[alphabet.values[0] : alphabet.values[-1] + 1]
        tables = self._read_tables(used, table_count)
        self._model = decoder.Model(_keying(design, alphabet, len(used)), tables, entries)
        self._reads = contexts.prepare(design, lengths)

        lane = cursor.varint()
        if lane % GROUP or not _LEAST_LANE <= lane <= self._count // LANES + GROUP:
            raise cursor.error("has lanes of an impossible length")
        #: How many values each part but the last has.
        self.part_size = lane * LANES
        sizes = [cursor.varint() for _ in range(0, self._count, self.part_size)]
        if min(sizes) < STATE_WORDS:
            raise cursor.error("has a part that is too short")
        self._code = cursor.take(2 * sum(sizes))
        self._bounds = np.cumsum([0, *sizes], dtype=np.int64)

    def _read_entries(self, alphabet: Alphabet, table_count: int) -> U32:
        weights = np.empty(len(alphabet) * table_count, np.uint8)
        unpack_run(self._cursor, weights)
        entries, grades = np.empty(table_count * SLOTS + BANK, np.uint32), contexts.grades(alphabet)
        if not 0 < table_count <= MAX_TABLES or not decoder.fill_entries(
            weights, alphabet.values, grades, entries
        ):
            raise self._cursor.error("has impossible tables")
        return entries

    def _read_tables(self, classes: U8, table_count: int) -> U8:
        """By the decoder's keys, given the class of each value from the lowest."""
        class_count, rows = int(classes.max()) + 1, self._design.settings * self._design.trends
        changes = np.empty(rows * class_count + 16, np.uint8)
        tables = np.empty(rows * len(classes) + 16, np.uint8)
        unpack_run(self._cursor, changes[:-16])
        if (
            decoder.spread_tables(changes, classes, class_count, self._design.trends, tables)
            > table_count
        ):
            raise self._cursor.error("names a table that it does not have")
        return tables

    def decode(self, parts: range, residues: Residues | None) -> U8:
        """The values of consecutive parts."""
        size, letters = self.part_size, _NO_RESIDUES
        start, stop = parts.start * size, min(parts.stop * size, self._count)
        if self._design.bases:
            if residues is None:
                raise self._cursor.error("refers to bases, and there are none")
            letters = residues(start, stop)
        bounds = self._bounds[parts.start : parts.stop + 1]
        code = self._code[2 * bounds[0] : 2 * bounds[-1]]
        words = np.frombuffer(b"".join((code, bytes(2 * decoder.SPARE_WORDS))), np.uint16)
        values = np.empty(len(parts) * size + SPARE, np.uint8)
        wanted = decoder.Parts(start, size, bounds - bounds[0], words, letters, values)
        if not decoder.decode_parts(self._model, self._reads, wanted):
            raise self._cursor.error(f"does not hold the {self._count} values that it should")
        return values[: stop - start]
