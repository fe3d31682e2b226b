"""The container: members, chunks, the index and windows."""

import re
from dataclasses import dataclass, field

from . import codecs, links, streams
from .fields import Fields, check, reject_if, seen, shortest_varint

CODECS = {
    (b"twobit", 1): codecs.twobit,
    (b"twobit", 2): codecs.twobit2,
    (b"repeat", 1): codecs.repeat,
}


@dataclass
class Chunk:
    kind: bytes
    prefix: bytes
    head: bytes
    body: bytes


@dataclass
class Stream:
    method: int
    stored_size: int
    size: int
    stored: bytes = b""
    #: Its part of a solid stream, decoded.
    part: "bytes | None" = None


@dataclass
class Block:
    syntax: int
    size: int
    residues: int
    bases: int
    streams: dict = field(default_factory=dict)
    hash: bytes = b""
    encoding: int = 0
    original_size: int = 0
    has_reads: bool = False
    has_first_mates: bool = False
    has_originals: bool = False
    all_residues: bytes = b""
    mate_block: "Block | None" = None
    loci: list | None = None


def decode(archive, reference=None):
    """`reference` is the residues of a reference, joined."""
    fields, past = Fields(archive), []
    text = member(fields, past, reference)
    while fields.left():
        seen.add("second member")
        text += member(fields, past, reference)
    return text


def member(fields, past, reference):
    header = fields.take(6)
    reject_if(header[:4] != b"\x89DNZ", "magic")
    reject_if(header[4] not in (1, 2, 3), "version")
    reject_if(header[5] != 0, "flags")
    texts, checks, sizes = [], header, b""
    while (found := chunk(fields)).kind != b"I":
        if found.kind in b"WL":
            texts.append(window(found, past, reference))
        checks += found.prefix[-4:]
        sizes += shortest_varint(len(found.prefix)) + shortest_varint(len(found.body))
    reject_if(found.body or found.head != check(checks) + sizes, "index")
    reject_if(fields.integer(4) != len(found.prefix) or fields.take(4) != b"ZND\x89", "footer")
    if len(texts) > 1:
        seen.add("second window")
    return b"".join(texts)


def chunk(fields):
    start = fields.at
    kind = fields.take(1)
    reject_if(kind not in b"WLIO" and not kind.islower(), "chunk kind")
    head_size, body_size = fields.varint(), fields.varint()
    reject_if(head_size > 2**26 or body_size > 2**31, "chunk size")
    page = 1
    if body_size:
        page_bits = fields.varint()
        reject_if(not 12 <= page_bits <= 24, "page bits")
        page = 2**page_bits
    page_checks = fields.take(4 * -(-body_size // page))
    head = fields.take(head_size)
    reject_if(check(fields.data[start : fields.at]) != fields.take(4), "check of a prefix")
    prefix = fields.data[start : fields.at]
    body = fields.take(body_size)
    found = b"".join(check(body[at : at + page]) for at in range(0, body_size, page))
    reject_if(found != page_checks, "check of a page")
    if body_size > page:
        seen.add("second page")
    return Chunk(kind, prefix, head, body)


def window(chunk, past, reference):
    head = Fields(chunk.head)
    name = head.take(head.varint())
    reject_if(not re.fullmatch(rb"[a-z0-9][a-z0-9._-]{0,63}", name), "codec name")
    version = head.varint()
    count = head.varint()
    reject_if(not (chunk.kind == b"W") <= count <= 1024, "number of blocks")
    blocks = [block_entry(head) for _ in range(count)]
    linked = links.read_head(head, blocks) if chunk.kind == b"L" else None
    head.finish()
    if count > 1:
        seen.add("second block")

    stored = sum(stream.stored_size for block in blocks for stream in block.streams.values())
    stored += linked.tables_size + sum(linked.sizes) if linked else 0
    reject_if(stored > len(chunk.body), "the streams overflow the body")
    body = Fields(chunk.body)
    for k in range(11):
        if k == 7 and linked:
            linked.tables = body.take(linked.tables_size)
            linked.streams = [body.take(size) for size in linked.sizes]
        if k == 7:
            payload = body.take(len(chunk.body) - stored)
        for block in blocks:
            if k in block.streams:
                block.streams[k].stored = body.take(block.streams[k].stored_size)
    streams.share_out_solid(blocks)

    base_count = sum(block.bases for block in blocks)
    base_count = sum(linked.coded) + linked.spare_bases if linked else base_count
    reject_if(base_count > 2**30, "too many bases")
    if base_count:
        reject_if((name, version) not in CODECS, "a codec that these pages do not specify")
        seen.add(name.decode())
        bases = CODECS[name, version](payload, base_count)
    else:
        reject_if(payload, "a payload without bases")
        bases = b""
    decoded = links.Past(name, blocks, bases, linked)
    pairs = zip(links.block_bases(decoded, past, reference), blocks, strict=True)
    text = b"".join(streams.block_text(block, own) for own, block in pairs)
    past.append(decoded)
    return text


def block_entry(head):
    flags = head.varint()
    reject_if(flags >> 12 or flags >> 8 & 3 == 3 or flags & 2050 == 2050, "block flags")
    size = head.varint()
    reject_if(not 1 <= size <= 2**26, "block size")
    original_size, encoding = size, flags >> 8 & 3
    if encoding:
        size = head.varint()
        reject_if(size > min(2 * original_size, 2**26) or original_size > 2 * size, "UTF-8 size")
    residues = size - head.varint()
    bases = residues - head.varint()
    reject_if(residues < 0 or bases < 0, "fewer than no residues or bases")
    records = head.varint()
    if flags & 64:
        seen.add("problem")
        problem, offset = head.varint(), head.varint()
        reject_if(problem > 4 or offset >= original_size, "problem")
    block = Block(flags & 3 | flags >> 11 << 2, size, residues, bases)
    reject_if(flags & 1024 and block.syntax != 1, "reads that are not FASTA")
    block.has_reads = block.syntax == 2 or bool(flags & 1024)
    seen.add("reads as FASTA" if flags & 1024 else f"syntax {block.syntax}")
    block.original_size, block.encoding = original_size, encoding
    present = head.varint()
    reject_if(present >> 11, "unknown streams")
    for k in range(11):
        if present >> k & 1:
            stored_size, method = divmod(head.varint(), 4)
            decoded_size = head.varint() if method else stored_size
            reject_if(decoded_size > (3 * size + 16 if k in (0, 10) else size + 1), "stream size")
            block.streams[k] = Stream(method, stored_size, decoded_size)
    headers = block.streams.get(9) or block.streams.get(1)
    reject_if(records > (headers.size if headers else 0), "too many records")
    reject_if((block.syntax > 2) != (10 in block.streams), "notes")
    reject_if(block.syntax > 2 and (encoding or 8 in block.streams), "annotated block")
    block.hash = head.take(8)
    return block
