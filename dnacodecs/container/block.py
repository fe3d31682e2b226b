"""What describes a block of text, and the streams that it is stored as."""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple

import xxhash

from dnacodecs.kernels import U8

#: The most text that a block may hold. Most are 4 MiB; a long FASTQ record may need more.
MAX_BLOCK = 1 << 26
#: The most that the streams of several blocks may hold when they are stored as one.
MAX_SOLID = 1 << 27
#: Kernels read and write whole vectors, so their buffers have this much room at the end.
SLACK = 128


class Format(Enum):
    """What a block's text is. Other code asks for these facts, and not which format it has."""

    OTHER = 0, "other", b"", False
    FASTA = 1, "fasta", b">", False
    FASTQ = 2, "fastq", b"@", True
    GENBANK = 3, "genbank", b"", False
    EMBL = 4, "embl", b"", False
    GFF = 5, "gff3", b"", False

    def __init__(self, code: int, label: str, header_mark: bytes, has_reads: bool) -> None:
        #: Its number in the container, and its name in Biopython.
        self.code, self.label = code, label
        self.header_mark = header_mark
        self.has_records = bool(code)
        #: Its text is made from notes and residues, and its layout only says where records start.
        self.is_annotated = self.has_records and not header_mark
        #: Reads have qualities, and no block ends inside one.
        self.has_reads = has_reads
        #: Sequences may go on from one block to the next, as lines under a header.
        self.has_sequences = bool(header_mark) and not has_reads


OTHER, FASTA, FASTQ, GENBANK, EMBL, GFF = Format
FORMATS = {format.code: format for format in Format}

# Where in a line a block starts or ends.
LINE_START, IN_SEQUENCE, IN_HEADER, IN_COMMENT = range(4)
# How its text is encoded.
BYTES, UTF16_LE, UTF16_BE = range(3)
# Why a block's records cannot be offered, unless it is 0.
STRAY_MARK, NUL_BYTE, BAD_READ, MIXED_ENCODINGS = range(1, 5)

# How a stream is stored. MODELLED is by the default model of its kind, NAMED by one that it names.
PLAIN, ZSTD, MODELLED, NAMED = range(4)
#: A NAMED stream that starts with a name of no length holds trimmed reads.
TRIMMED = b"\0"

# The kinds of stream. Those before RESIDUES are small, and stored ahead of the bases.
LAYOUT, NAMES, CASE, URACIL, GAPS, RUNS, SYMBOLS, RESIDUES, QUALITIES, TEXT, NOTES = range(11)
STREAM_NAMES = (
    *("layout", "names", "case", "uracil", "symbols", "symbols", "symbols"),
    *("residues", "qualities", "text", "notes"),
)
#: For the streams that may name a model: the kind of model.
MODEL_OF = {NAMES: "names", RESIDUES: "residues", QUALITIES: "qualities"}
MODEL_OF |= dict.fromkeys((LAYOUT, TEXT, NOTES), "text")


class BlockText(NamedTuple):
    """A block's text, followed in `buffer` by at least `SLACK` bytes of anything."""

    buffer: U8
    size: int
    format: Format
    entry: int = LINE_START
    exit: int = LINE_START
    #: How much of it may be a title.
    title_size: int = 0
    #: That of the original. Unless it is `BYTES`, the buffer holds the same text in UTF-8.
    encoding: int = BYTES
    #: If it holds reads: its number among such blocks from 1, and that of any with their mates.
    number: int = 0
    mate: int = 0
    #: Whether its reads seem to be those of that block again, trimmed or not.
    is_copy: bool = False


class Stream(NamedTuple):
    method: int
    stored_size: int
    size: int

    @property
    def is_continuation(self) -> bool:
        """Whether it is stored with the like stream of an earlier block."""
        return self.method == ZSTD and not self.stored_size


class Block(NamedTuple):
    """A block as the container lists it. Residues are the characters of its sequences."""

    format: Format
    entry: int
    exit: int
    size: int
    residues: int
    bases: int
    records: int
    problem: int
    problem_at: int
    digest: bytes
    streams: dict[int, Stream]
    #: Whether comments, filler or indents were told from its residues.
    has_comments: bool = False
    encoding: int = BYTES
    #: The size in UTF-8 of a text that is UTF-16.
    narrow_size: int = 0
    #: Whether it is FASTA whose records are stored as reads are.
    is_fasta_reads: bool = False

    @property
    def has_reads(self) -> bool:
        return self.format.has_reads or self.is_fasta_reads

    @property
    def parsed_size(self) -> int:
        """The size of the text that its streams describe."""
        return self.narrow_size if self.encoding else self.size

    def needed_for(self, wanted: Iterable[int]) -> set[int]:
        """The kinds of stream that it takes to decode these."""
        needed = {*wanted, TEXT} & self.streams.keys()
        if any(self.streams[kind].method >= MODELLED for kind in needed):
            needed |= {LAYOUT} & self.streams.keys()
        return needed

    def may_be_solid(self, kind: int) -> bool:
        """Whether one of its streams may be stored as one with those of other blocks."""
        is_text = self.format.is_annotated or not self.has_bases
        return is_text and kind in MODEL_OF and not self.has_reads

    @property
    def has_bases(self) -> bool:
        """Whether its residues are bases and masks, and not a stream of their own."""
        return TEXT not in self.streams and RESIDUES not in self.streams


def largest_block(encoding: int) -> int:
    """The most text that a writer parses as one block. UTF-16 may be twice as large."""
    return MAX_BLOCK // 2 if encoding else MAX_BLOCK


def digest(text: U8) -> bytes:
    hasher = xxhash.xxh3_64()
    hasher.update(text.data)  # Unlike the one-call form, this always lets go of the GIL.
    return hasher.digest()
