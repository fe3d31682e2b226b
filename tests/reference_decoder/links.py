"""Linked windows: their heads, scopes and links."""

from bisect import bisect_right
from dataclasses import dataclass, field

import xxhash

from . import placements, streams
from .fields import Fields, check, reject_if, seen, shortest_varint, zstandard
from .framed import numbers, starts

RUN_CLASSES = [0, 1, 2, 2, 3, 3, 4, 4, 4, 5, 5, 5, 6]
CODES = bytes({67: 1, 71: 2, 84: 3, 85: 3}.get(bytes([b]).upper()[0], 0) for b in range(256))


@dataclass
class Links:
    back: int
    check: bytes
    reference: tuple | None
    tables_size: int
    spare_bases: int
    coded: list = field(default_factory=list)
    sizes: list = field(default_factory=list)
    tables: bytes = b""
    streams: list = field(default_factory=list)
    mate_blocks: list = field(default_factory=list)
    contigs: bytes | None = None


@dataclass
class Past:
    """A window that has been decoded."""

    codec: bytes
    blocks: list
    bases: bytes
    links: Links | None
    #: The codes of each target, and the chain of copies behind each code.
    targets: list = field(default_factory=list)


def has_bases(block):
    return block.residues > 0 and not {streams.RESIDUES, streams.TEXT} & set(block.streams)


def is_target(block):
    return has_bases(block) and not block.has_reads


def read_head(head, blocks):
    flags, back, scope_check, reference = head.varint(), head.varint(), head.take(4), None
    reject_if(flags > 31, "flags of a linked window")
    if flags & 1:
        reference = head.varint(), head.take(16)
        head.take(8)
        reject_if(not reference[0] or len(head.take(head.varint())) > 1024, "reference")
    links = Links(back, scope_check, reference, head.varint(), head.varint())
    for block in blocks:
        coded, size = head.varint(), head.varint()
        if size:
            reject_if(not has_bases(block) or coded > block.residues, "links of a block")
        else:
            reject_if(is_target(block) or coded != block.bases, "a block without links")
        links.coded.append(coded)
        links.sizes.append(size)
    for block in blocks:
        block.has_first_mates, block.has_originals = bool(flags & 4), bool(flags & 8)
        distance = head.varint() if flags & 2 else 0
        reject_if(distance and not block.has_reads, "a mate block of a block without reads")
        links.mate_blocks.append(distance and (distance, head.take(4)))
    links.contigs = head.take(head.varint()) if flags & 16 else None
    return links


def holes(block):
    """Whether each residue is given to a symbol."""
    gaps, runs = (Fields(data, 5) for data in streams.gaps_and_runs(block))
    found = []
    while gaps.left():
        gap, run = gaps.varint(), runs.varint() + 1
        reject_if(len(found) + gap + run > block.residues, "a run outside the residues")
        found += [False] * gap + [True] * run
    return found + [False] * (block.residues - len(found))


def plain_target(block, bases):
    left = iter(bases)
    return bytes(0 if is_hole else next(left) for is_hole in holes(block)), [0] * block.residues


def packed(codes):
    quads = [codes[at : at + 4] for at in range(0, len(codes), 4)]
    return bytes(sum(code << 2 * at for at, code in enumerate(quad)) for quad in quads)


def check_contigs(table, codes):
    """The very reference needs no table, but it must fit one. Runs need the records' bounds."""
    size = table.varint()
    columns = Fields(zstandard(table.take(table.varint()), size))
    count, end, digests = columns.varint(), 0, []
    gaps, sizes, counts, name_sizes = ([columns.varint() for _ in range(count)] for _ in range(4))
    columns.take(sum(name_sizes))
    columns.finish()
    for gap, size, contigs in zip(gaps, sizes, counts, strict=True):
        end += gap + size
        bases = packed(codes[end - size : end])
        seen.add(f"stretch of {min(contigs, 2)} contigs")
        if contigs == 0:
            reject_if(table.take(len(bases)) != bases, "the edge of a contig")
        elif contigs == 1:
            digests.append(xxhash.xxh3_64_digest(bases, size))
            reject_if(table.take(4) != digests[-1][:4], "the check of a contig")
        else:
            table.take(8)
    digest = table.take(8)
    reject_if(max(counts) < 2 and digest != xxhash.xxh3_64_digest(b"".join(digests)), "contigs")
    table.finish()


class Scope:
    def __init__(self, past, links, reference):
        """`reference` is the residues of the reference, joined."""
        self.dictionary, self.depths, self.literals = bytearray(), [], bytearray()
        if links.reference:
            seen.add("reference")
            codes = (reference or b"").translate(CODES)
            digest = xxhash.xxh3_128_digest(packed(codes))
            reject_if((len(codes), digest) != links.reference, "reference")
            if links.contigs:
                check_contigs(Fields(links.contigs), codes)
            self.add_target(codes, [0] * len(codes))
            self.add_to_literals(codes)
        reject_if(links.back > len(past), "the scope starts before the archive")
        found, span = bytes(4), past[len(past) - links.back :]
        for number, window in enumerate(span):
            own = window.links
            if (
                (own.back, own.reference) != (number, links.reference)
                if own
                else not span[0].blocks
            ):
                seen.add("linked window passed over" if own else "plain window passed over")
                continue
            hashes = b"".join(block.hash for block in window.blocks)
            found = check(found + shortest_varint(len(window.bases)) + hashes)
            self.add_window(window)
        reject_if(found != links.check, "scope check")

    def add_window(self, window):
        seen.add("linked window in scope" if window.links else "plain window in scope")
        if window.links and not any(block.has_reads for block in window.blocks):
            self.add_to_literals(window.bases)
        elif window.links or window.codec == b"twobit":
            return
        for codes, depths in window.targets:
            self.add_target(codes, depths)
            if not window.links:
                self.add_to_literals(codes)

    def add_target(self, codes, depths):
        self.dictionary += codes
        self.depths += depths

    def add_to_literals(self, codes):
        self.literals += bytes(-len(self.literals) % 4096) + codes


def read_tables(data):
    roots = numbers(data, 52 * 168)
    reject_if(max(roots) >= 1024, "a root of the token tables")
    return [starts(roots[at : at + 168] + [0] * 88) for at in range(0, len(roots), 168)]


class Tokens:
    def __init__(self, data, tables):
        self.fields, self.tables = Fields(data), tables
        self.phrases, self.substitutions = self.fields.varint(), self.fields.varint()
        reject_if(self.phrases + self.substitutions > 8 * len(data), "too many phrases")
        self.x = self.fields.integer(4)

    def refill(self):
        if self.x < 65536:
            self.x = self.x << 16 | self.fields.integer(2)

    def symbol(self, table):
        start = self.tables[table]
        s = bisect_right(start, self.x % 4096) - 1
        self.x = (start[s + 1] - start[s]) * (self.x >> 12) + self.x % 4096 - start[s]
        self.refill()
        return s

    def number(self, table):
        s = self.symbol(table)
        left = max(s // 4 - 1, 0)
        value = s - 4 * left
        while left:
            n = min(left, 16)
            value, self.x, left = value << n | self.x % 2**n, self.x >> n, left - n
            self.refill()
        return value

    def signed(self, table):
        n = self.number(table)
        return -(n + 1) // 2 if n % 2 else n // 2


def start_copy(tokens, op, slots, p, copy_end):
    def at(slot, q):
        return slots[slot][0] + slots[slot][1] * q

    slot, strand = 0, slots[0][1]
    if op == 5:
        source = at(0, p)
    elif op == 6:
        source = at(0, copy_end) + strand * tokens.signed(46 if p == copy_end else 47)
    elif op <= 8:
        slot = tokens.number(45) % 32
        strand = slots[slot][1] * (1 if op == 7 else -1)
        source = at(slot, p) + strand * tokens.signed(41 + op)
    else:
        n = tokens.number(41 + op)
        slot, strand, source = 31, 1 - 2 * (n % 2), n // 2 if op == 9 else p - 1 - n // 2
    is_near = strand == slots[slot][1] and abs(source - at(slot, p)) < 4096
    del slots[slot if is_near else 31]
    slots.insert(0, (source - strand * p, strand))


def read_target(scope, block, data, tables, coded):
    """Add a target to the scope, and return its codes and their depths."""
    dictionary, depths, tokens, coded = (
        scope.dictionary,
        scope.depths,
        Tokens(data, tables),
        Fields(coded),
    )
    start = copy_end = len(dictionary)
    end, table, pace, slots, first = start + block.residues, 0, 32, [(-start, 1)] * 32, None

    def copy(count, substitution=0):
        reject_if(len(dictionary) + count > end, "a phrase passes the end of its target")
        anchor, strand = slots[0]
        for p in range(len(dictionary), len(dictionary) + count):
            source = anchor + strand * p
            reject_if(not 0 <= source < first or depths[source] == 255, "source of a copy")
            dictionary.append(dictionary[source] ^ (3 if strand < 0 else 0) ^ substitution)
            depths.append(depths[source] + 1)

    while len(dictionary) < end:
        op = tokens.symbol(table)
        reject_if(op > 10, "operation")
        seen.add(f"operation {op}")
        if op in (0, 4):
            size = tokens.number(44 if op else 43) + 1
            reject_if(len(dictionary) + size > end, "a phrase passes the end of its target")
            scope.add_target(bytes(size) if op else coded.take(size), [0] * size)
            tokens.phrases, table, first = tokens.phrases - 1, 0, None
            continue
        if op <= 3:
            reject_if(first is None, "a substitution outside a copy")
            copy(1, op)
            tokens.substitutions, run = (
                tokens.substitutions - 1,
                tokens.number(15 + min(pace >> 2, 15)),
            )
        else:
            first, tokens.phrases = len(dictionary), tokens.phrases - 1
            start_copy(tokens, op, slots, first, copy_end)
            run = tokens.number(31 + 4 * ((op > 6) + (op > 8)) + min(max(pace - 12, 0) // 10, 3))
        copy(run)
        reject_if(len(dictionary) == first, "an empty copy")
        copy_end, b = len(dictionary), run.bit_length()
        table = (1 if op <= 3 else 8) + RUN_CLASSES[min(b, 12)]
        pace = (5 * pace + 12 * b + 4) >> 3
    reject_if(tokens.x != 65536 or tokens.phrases or tokens.substitutions, "end of the links")
    coded.finish()
    return bytes(dictionary[start:]), depths[start:]


def chain_length(block):
    return 1 + chain_length(block.mate_block) if block.mate_block else 0


def find_mate_blocks(window, past):
    blocks = [block for earlier in [*past, window] for block in earlier.blocks]
    for at, named in enumerate(window.links.mate_blocks, len(blocks) - len(window.blocks)):
        if named:
            seen.add("mate block")
            reject_if(named[0] > at, "a mate block before the archive")
            blocks[at].mate_block = mate_block = blocks[at - named[0]]
            seen.add(f"chain of {chain_length(blocks[at])} mate blocks")
            is_first = mate_block.has_reads and mate_block.has_first_mates
            reject_if(chain_length(blocks[at]) > 3, "a chain of mate blocks")
            reject_if(not is_first or mate_block.hash[:4] != named[1], "mate block")


def placed_reads(scope, block, data, unaligned):
    lengths = streams.lengths_of_reads(streams.instructions(streams.stream(block, streams.LAYOUT)))
    reject_if(lengths is None or sum(lengths) != block.residues, "lengths of placed reads")
    is_hole, unaligned = iter(holes(block)), Fields(unaligned)
    counts = [sum(not next(is_hole) for _ in range(length)) for length in lengths]
    mates = block.mate_block and block.mate_block.loci
    bases, block.loci = placements.decode(data, scope.literals, counts, unaligned, mates)
    unaligned.finish()
    return bases


def check_open(window, past):
    """Only the latest scope of each kind may go on."""
    latest, linked = {}, set()
    windows = [*past, window]
    for at, one in enumerate(windows):
        if one.links:
            key = at - one.links.back, one.links.reference
            has_reads = any(block.has_reads for block in one.blocks)
            if key not in latest.values():
                reject_if(key in linked, "a scope that has been closed")
                latest[has_reads if windows[key[0]].blocks else "consensus"] = key
            linked.add(key)


def block_bases(window, past, reference):
    """Yield the bases of each block of a window, and note its targets."""
    links, coded = window.links, Fields(window.bases)
    if links is None:
        for block in window.blocks:
            yield (bases := coded.take(block.bases))
            if is_target(block):
                window.targets.append(plain_target(block, bases))
        return
    scope = Scope(past, links, reference)
    check_open(window, past)
    find_mate_blocks(window, past)
    tables = read_tables(links.tables) if any(map(is_target, window.blocks)) else None
    for block, count, data in zip(window.blocks, links.coded, links.streams, strict=True):
        own = coded.take(count)
        if is_target(block):
            reject_if(any(other.has_reads for other in window.blocks), "a target among reads")
            window.targets.append(read_target(scope, block, data, tables, own))
            pairs = zip(window.targets[-1][0], holes(block), strict=True)
            own = bytes(code for code, is_hole in pairs if not is_hole)
        elif data:
            own = placed_reads(scope, block, data, own)
        yield own
