"""Tells reads by their content, and cuts them so that a block has the mates of one earlier block.

Blocks with the same names are a **family**: mates, index reads, and trimmed copies of them.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from dnacodecs.container.block import FASTQ, BlockText, Format
from dnacodecs.formats import layout as op
from dnacodecs.formats.read_bounds import find_read, next_line
from dnacodecs.kernels import I64, U8, kernel, step
from dnacodecs.kernels.mates import name_key

#: How much of a FASTA file tells whether it holds reads.
FRONT = 1 << 18
_LEAST_RECORDS, _SHORT_RECORD, _LONGEST_MEAN = 500, 320, 1 << 17
#: Long reads are like contigs but for their names: of nanopores, of PacBio, and of the archives.
_INSTRUMENT = re.compile(rb"[0-9a-f]{8}(-[0-9a-f]{4}){3}-|m\w+/\d+/|[SED]RR\d+\.\d")
#: So many of a block's first names are looked for in later text, and so many must be found.
_ANCHORS, _LEAST_HITS = 32, 3
_TABLE_SIZE, _FAMILY_BITS = 1 << 21, 24
#: A block is not ended before this share of the usual size, nor after so many times its mates.
_LEAST_SHARE, _MOST_TIMES = 16, 4
_MOST_MEMBERS = 8
_PROBES, _PIECE = 8, 16
#: Shorter reads, such as indexes and barcodes, have no place to tell their mates.
_SHORTEST_PLACED = 32


def holds_reads(front: bytes) -> bool:
    """Whether FASTA that starts so is a run's reads."""
    marks = np.count_nonzero(np.frombuffer(front, np.uint8)[:FRONT] == op.FASTA_MARK)
    if marks <= 2 or (marks <= _LEAST_RECORDS and not _INSTRUMENT.match(front, 1)):
        return False  # As most genomes are, and much sooner.
    records = [record.partition(b"\n") for record in front[1:FRONT].split(b"\n>", _LEAST_RECORDS)]
    letters = b"".join(sequence for _, _, sequence in records[:_LEAST_RECORDS])
    if front[:1] != b">" or 100 * len(letters.translate(None, b"ACGTNacgtn\r\n")) > len(letters):
        return False
    if len(records) > _LEAST_RECORDS and len(letters) <= _SHORT_RECORD * _LEAST_RECORDS:
        return True
    return len(records) > 2 and all(_INSTRUMENT.match(name) for name, _, _ in records[:-1])


@step
def _read_end(text: U8, at: int, size: int) -> int:
    """Where a FASTQ record ends, or else a negative number."""
    sequence = next_line(text, at, size)
    plus = next_line(text, sequence, size)
    if plus < size and text[plus] == op.PLUS_MARK:
        end = next_line(text, plus, size) + plus - sequence
        if end < size and text[end] == op.FASTQ_MARK and text[end - 1] == op.NEWLINE:
            return end
    return find_read(text, at, size)[0] if plus < size else size


@kernel
def _list_records(text: U8, size: int, mark: int, starts: I64, keys: I64) -> int:
    at = count = 0
    while at < size and count < len(starts):
        end = -1
        if text[at] == mark:
            starts[count], keys[count] = at, name_key(text, at + 1, size)
            count += 1
            end = _read_end(text, at, size) if mark == op.FASTQ_MARK else -1
        at = end if end > at else next_line(text, at, size)
    return count


class _Member(NamedTuple):
    number: int
    reads: int
    is_placeable: bool
    #: The keys of its first reads, and three pieces of the sequence of each.
    keys: I64
    pieces: bytes


class MateFinder:
    """Serves the cutters of one writer in turn, each of which calls `size_of` and then `marked`."""

    def __init__(self) -> None:
        #: By the low bits of a key: its high bits, and the family whose first block starts with it.
        self._anchors = np.empty(0, np.int64)
        self._families: list[list[_Member]] = [[]]
        self._blocks = self._family = 0
        self._starts = self._keys = np.empty(0, np.int64)

    def size_of(self, text: U8, available: int, format: Format, usual: int, may_wait: bool) -> int:
        """How much of the text the next block should have, or 0 if it takes more to tell."""
        starts, keys = np.empty((2, available // 8 + 1), np.int64)
        count = _list_records(text, available, ord(format.header_mark), starts, keys)
        starts, keys = self._starts, self._keys = starts[:count], keys[:count]
        least = max(starts.searchsorted(usual // _LEAST_SHARE).item(), 2 * _ANCHORS)
        hits = self._hits(keys)
        self._family = hits[0][1] if hits and hits[0][0] < least else 0
        # Without a family, its own names may come again.
        first = hits[0][0] if self._family else 0
        again = least + _confirmed(keys[least:], keys[first:][:_ANCHORS])
        ends = [at for at, family in hits if family != self._family] + again[:1].tolist()
        if not self._family:
            whole = starts[: starts.searchsorted(usual, "right")]
            size = whole.item(-1) if available >= usual and whole.any() else min(usual, available)
            return min([size, *starts[ends].tolist()])
        reads = self._families[self._family][0].reads
        if ends and min(ends) <= _MOST_TIMES * reads:
            return starts.item(min(ends))
        if count > _MOST_TIMES * reads:
            return starts.item(reads)
        return 0 if may_wait else available

    def marked(self, block: BlockText) -> BlockText:
        count = self._starts.searchsorted(block.size).item()
        if not count or (
            block.format is not FASTQ and (self._starts[0] or block.size > _LONGEST_MEAN * count)
        ):
            return block
        self._blocks += 1
        keys = self._keys[:count]
        lines = [self._sequence(block, read) for read in range(min(count, _PROBES))]
        is_placeable = sum(map(len, lines)) >= _SHORTEST_PLACED * len(lines)
        pieces = b"".join(
            line[len(line) * eighths // 8 :][:_PIECE].ljust(_PIECE)
            for line in lines
            for eighths in (1, 2, 4)
        )
        member = _Member(self._blocks, count, is_placeable, keys[:_PROBES].copy(), pieces)
        block, family = block._replace(number=self._blocks), self._families[self._family]
        if not self._family:
            self._start_family(member, keys[:_ANCHORS])
            return block
        if original := next((one for one in family if self._is_copy(block, keys, one)), None):
            return block._replace(mate=original.number, is_copy=True)
        mate = next((one for one in family if one.is_placeable), family[0])
        if len(family) < _MOST_MEMBERS:
            family.append(member)
        return block._replace(mate=mate.number)

    def _hits(self, keys: I64) -> list[tuple[int, int]]:
        """In order: each family that starts among these reads, after the number of that read."""
        if not len(self._anchors):
            return []
        entries = self._anchors[keys & _TABLE_SIZE - 1]
        found = np.flatnonzero((entries ^ keys) >> _FAMILY_BITS == 0)
        found = np.sort(found[np.unique(keys[found], return_index=True)[1]])
        families = entries[found] & (1 << _FAMILY_BITS) - 1
        families, firsts, counts = np.unique(families, return_index=True, return_counts=True)
        # The text may end just after the first name of the family that is due.
        is_due = (families > 1) & (np.diff(families, prepend=-1) == 1)
        is_sure = (families > 0) & ((counts >= _LEAST_HITS) | is_due)
        return sorted(zip(found[firsts[is_sure]].tolist(), families[is_sure].tolist(), strict=True))

    def _start_family(self, member: _Member, keys: I64) -> None:
        if not len(self._anchors):  # Clearing it takes longer than all else on a small genome.
            self._anchors = np.zeros(_TABLE_SIZE, np.int64)
        if len(self._families) < 1 << _FAMILY_BITS:
            keys = keys[self._anchors[keys & _TABLE_SIZE - 1] == 0]
            entries = keys >> _FAMILY_BITS << _FAMILY_BITS | len(self._families)
            self._anchors[keys & _TABLE_SIZE - 1] = entries
            self._families.append([member])

    def _sequence(self, block: BlockText, read: int) -> bytes:
        stop = self._starts.item(read + 1) if read + 1 < len(self._starts) else block.size
        record = block.buffer[self._starts.item(read) : min(stop, block.size)].tobytes()
        return b"".join(record.partition(b"\n")[2].partition(b"\n+")[0].split())

    def _is_copy(self, block: BlockText, keys: I64, member: _Member) -> bool:
        """Whether most of the first reads that both have share a piece of their sequence."""
        probes, reads = np.nonzero(member.keys[:, None] == keys[: _MOST_TIMES * _ANCHORS])
        pairs = list(zip(probes.tolist(), reads.tolist(), strict=True))[: 2 * _PROBES]
        pieces = re.findall(rb"(?s).{%d}" % _PIECE, member.pieces)
        alike = {
            probe
            for probe, read in pairs
            if any(piece in self._sequence(block, read) for piece in pieces[3 * probe :][:3])
        }
        return 2 * len(alike) > len({probe for probe, _ in pairs})


def _confirmed(keys: I64, anchors: I64) -> I64:
    """Where these keys come, if enough different ones do."""
    low = np.zeros(1 << 12, np.bool_)
    low[anchors & 4095] = True
    found = np.flatnonzero(low[keys & 4095])
    found = found[(keys[found, None] == anchors).any(axis=1)]
    return found if len(set(keys[found].tolist())) >= _LEAST_HITS else found[:0]
