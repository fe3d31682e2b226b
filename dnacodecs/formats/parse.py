"""Takes a block apart with the parser of its format."""

from __future__ import annotations

from dnacodecs.container.block import BlockText
from dnacodecs.formats.fastq_parser import parse_fastq
from dnacodecs.formats.parser import Parser, parse_fasta
from dnacodecs.formats.records import shared_length
from dnacodecs.formats.scratch import scratch_stream
from dnacodecs.kernels import U8
from dnacodecs.kernels.varint import ByteStream

# Alignments of these widths are coded by rows. Wider ones leave too few rows in a block.
NARROWEST, _WIDEST = 16, 1 << 20


def parse(block_text: BlockText, knows_comments: bool = True) -> Parser:
    """A block taken apart, into buffers that last until this thread parses another."""
    size = block_text.size
    parser = Parser(
        block_text.buffer,
        size,
        layout=scratch_stream("layout", 3 * size),
        names=scratch_stream("names", size),
        residues=scratch_stream("residues", size),
        qualities=scratch_stream("qualities", size if block_text.format.has_reads else 0),
        title_size=block_text.title_size,
        knows_comments=knows_comments and block_text.format.has_records,
    )
    if block_text.format.has_reads:
        parse_fastq(parser)
    elif block_text.format.is_annotated:
        from dnacodecs.formats.annotated.parser import parse_annotated

        parse_annotated(parser, block_text.format.code, block_text.entry)
    else:
        parse_fasta(parser, block_text.entry)
    return parser


def written(stream: ByteStream) -> U8:
    return stream.data[: stream.position]


def alignment_width(parser: Parser) -> int:
    """The length that a FASTA block's records share, if they have gaps, or else 0."""
    width = shared_length(written(parser.layout)) if parser.records > 1 else 0
    if not NARROWEST <= width <= _WIDEST:
        return 0
    letters = written(parser.residues)
    return width if any((letters == gap).any() for gap in b"-.") else 0
