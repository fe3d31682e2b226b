"""`twobit`, versions 1 and 2, and `repeat`, version 1."""

from dataclasses import dataclass

from .fields import Fields, reject_if, seen
from .framed import FramedPayload


def twobit(payload, count):
    frames = FramedPayload(payload, count, 0).frames
    return b"".join(bytes(frame.literals(frame.end - frame.start)) for frame in frames)


def twobit2(payload, count):
    fields = Fields(payload)
    frame_bits = fields.byte() - 128
    if frame_bits < 0:
        return twobit(payload, count)
    reject_if(not 5 <= frame_bits <= 16 or count > 2 ** (20 + frame_bits), "frame size")
    sizes = [min(2**frame_bits, count - at) for at in range(0, count, 2**frame_bits)]
    flags = int.from_bytes(fields.take(-(-len(sizes) // 8)), "little")
    reject_if(not 0 < flags < 2 ** len(sizes), "flags of coded frames")
    coded = sum(size for frame, size in enumerate(sizes) if flags >> frame & 1)
    rest = fields.rest()
    split = len(rest) - (count - coded + 3) // 4
    reject_if(split <= 0 or rest[0] != frame_bits, "coded frames")
    plain = bytes(byte >> shift & 3 for byte in rest[split:] for shift in (0, 2, 4, 6))
    kinds = Fields(plain), Fields(twobit(rest[:split], coded))
    seen.add("plain frames")
    return b"".join(kinds[flags >> frame & 1].take(size) for frame, size in enumerate(sizes))


@dataclass
class Copy:
    first: int
    end: int
    anchor: int
    strand: int
    substitutions: dict


def repeat(payload, count):
    fields = Fields(payload)
    depth = fields.byte()
    reject_if(depth > 15, "depth")
    framed = FramedPayload(fields.rest(), count, 14)
    bases, depths = bytearray(), []
    for frame in framed.frames:
        copies = tokens(frame, 2 ** (framed.frame_bits - 3))
        copied = sum(copy.end - copy.first for copy in copies)
        literals = Fields(bytes(frame.literals(frame.end - frame.start - copied)))
        for copy in copies:
            bases += literals.take(copy.first - len(bases))
            depths += [0] * (len(bases) - len(depths))
            for p in range(copy.first, copy.end):
                source = copy.anchor + copy.strand * p
                reject_if(not 0 <= source < copy.first, "source of a copy")
                complement = 3 if copy.strand < 0 else 0
                bases.append(bases[source] ^ complement ^ copy.substitutions.get(p, 0))
                depths.append(depths[source] + 1)
        bases += literals.rest()
        depths += [0] * (len(bases) - len(depths))
    # Optional in a full decode, but it holds the writer to its word.
    reject_if(max(depths) > depth, "a chain of copies is too long")
    return bytes(bases)


def length(frame, length_class):
    reject_if(length_class > 75, "length class")
    if length_class < 32:
        return length_class
    w = length_class // 4 - 5
    return (4 + length_class % 4) << w | frame.bits(w)


def tokens(frame, most_copies):
    copies, p = [], frame.start
    last = older = None
    while p < frame.end:
        s = frame.symbol(0)
        if s == 255:
            break
        p += length(frame, s)
        s = frame.symbol(1)
        shift = s % 64 - 32
        if s < 128:
            strand = 1 if s < 64 else -1
            w = max(s % 64 // 2 - 1, 0)
            distance = (s % 64 - 2 * w) << w | frame.bits(min(w, 15))
            distance |= frame.bits(max(w - 15, 0)) << 15
            last, older = (p - distance - strand * p, strand), last
            seen.update([f"strand {strand}", "distance in two parts" if w > 15 else "far"])
        elif s < 192:
            reject_if(last is None, "no last diagonal")
            last = (last[0] + shift, last[1])
            seen.add("last diagonal")
        else:
            reject_if(older is None, "no older diagonal")
            last, older = (older[0] + shift, older[1]), last
            seen.add("older diagonal")
        end, substitutions = gaps(frame, p, 2 if s < 128 else 3)
        reject_if(end <= p, "an empty copy")
        copies.append(Copy(p, end, *last, substitutions))
        reject_if(len(copies) > most_copies, "too many copies")
        p = end
    return copies


def gaps(frame, p, table):
    """Return where a copy that starts at `p` ends, and its substitutions."""
    substitutions, level, gap = {}, None, 0
    while True:
        reject_if(p + gap > frame.end, "a copy passes the end of its frame")
        s = frame.symbol(table)
        if s == 252:
            return frame.end, substitutions
        if s == 253:
            seen.add("long gap")
            gap += 4096
            continue
        gap += length(frame, s // 4)
        p += gap
        reject_if(p > frame.end, "a copy passes the end of its frame")
        if s % 4 == 0:
            return p, substitutions
        seen.add("substitution")
        substitutions[p] = s % 4
        p += 1
        b = 8 * gap.bit_length()
        level = b if level is None else (3 * level + b) >> 2
        table, gap = 4 + min(level >> 3, 9), 0
