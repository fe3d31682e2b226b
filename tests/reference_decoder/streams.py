"""Streams: from a block's streams and bases to its text."""

from dataclasses import replace
from itertools import accumulate, pairwise

import xxhash

from . import alignments, annotated, mixing, models, names, placements, qualities
from .fields import Fields, Rejected, reject_if, seen, shortest_varint, zstandard

LAYOUT, NAMES, CASE, URACIL, GAPS, RUNS, SYMBOLS, RESIDUES, QUALITIES, TEXT, NOTES = range(11)
SEPARATORS = [b"", b"\n", b"\r\n", b"\r", b" ", b"\t"]


def block_text(block, bases):
    if TEXT in block.streams:
        reject_if(len(block.streams) > 1 or bases, "text with other streams or bases")
        text = stream(block, TEXT)
    elif NOTES in block.streams:
        text = annotated.text_of(block.syntax, stream(block, NOTES), residues(block, bases))
    else:
        steps = instructions(stream(block, LAYOUT))
        block.all_residues = residues(block, bases)
        text = lay_out(block, steps, block.all_residues)
    reject_if(len(text) != block.size, "size of the text")
    if block.encoding:
        try:
            characters = text.decode("utf-8", "surrogatepass")
        except UnicodeDecodeError:
            raise Rejected("UTF-8") from None
        text = characters.encode(["utf-16-le", "utf-16-be"][block.encoding - 1], "surrogatepass")
        reject_if(len(text) != block.original_size, "size of the UTF-16")
    reject_if(xxhash.xxh3_64_digest(text) != block.hash, "hash of the text")
    return text


def share_out_solid(blocks):
    runs, latest = [], {}
    for block in blocks:
        for k, entry in block.streams.items():
            if (entry.method, entry.stored_size) != (1, 0):
                latest[block.syntax, k] = []
                runs.append(latest[block.syntax, k])
            reject_if((block.syntax, k) not in latest, "a stream that continues none")
            may_be_solid = k in (0, 1, 7, 9, 10) and not block.has_reads
            may_be_solid &= any(other in block.streams for other in (RESIDUES, TEXT, NOTES))
            latest[block.syntax, k].append((k, entry, may_be_solid))
    for run in (run for run in runs if len(run) > 1):
        seen.add("solid stream")
        (k, first, _), total = run[0], sum(entry.size for _, entry, _ in run)
        seen.add(f"solid stream {k} by method {first.method}")
        is_allowed = first.method in (1, 3) and all(may for *_, may in run)
        reject_if(not is_allowed or total > 2**27, "solid")
        by_model = first.method == 3
        whole = Fields(
            models.decode(k, first.stored, total) if by_model else zstandard(first.stored, total)
        )
        for _, entry, _ in run:
            entry.part = whole.take(entry.size)


def stream(block, k, read_lengths=None, all_residues=None):
    entry = block.streams.get(k)
    if entry is None:
        return b""
    seen.update([f"stream {k}", f"method {entry.method}"])
    if entry.part is not None:
        data = entry.part
    elif entry.method == 0:
        data = entry.stored
    elif entry.method == 1:
        data = zstandard(entry.stored, entry.size)
    elif entry.method == 3 and entry.stored[:1] != b"\0":
        data = models.decode(k, entry.stored, entry.size)
    elif entry.method == 3:
        data = trimmed(block, k, Fields(entry.stored[1:]), all_residues)
    elif k == NAMES:
        like = block.mate_block and stream(block.mate_block, NAMES)
        data = names.decode(entry.stored, entry.size, like, record_bounds(block))
    elif k == LAYOUT:
        data = modelled_layout(Fields(entry.stored), entry.size)
    elif k == RESIDUES:
        data = alignments.decode(entry.stored, entry.size)
    elif k == QUALITIES:
        reject_if(
            not read_lengths or sum(read_lengths) != entry.size,
            "the reads do not add up to the qualities",
        )
        data = qualities.decode(entry.stored, read_lengths, all_residues)
    else:
        raise Rejected("this stream has no model")
    reject_if(len(data) != entry.size, "size of a stream")
    return data


def trimmed(block, k, fields, all_residues):
    seen.add(f"trimmed stream {k}")
    mate = block.mate_block
    reject_if(k not in (RESIDUES, QUALITIES) or not (mate and mate.has_originals), "no original")
    lengths, theirs = (lengths_of_reads(instructions(stream(b, LAYOUT))) for b in (block, mate))
    reject_if(lengths is None or theirs is None, "lengths of trimmed reads")
    original = mate.all_residues if k == RESIDUES else stream(mate, k, theirs, mate.all_residues)
    reject_if(len(original) != sum(theirs), "size of the original")
    starts, values, lacking = list(accumulate(theirs, initial=0)), [], []
    partners = placements.partners(fields, len(lengths), len(theirs))
    shifts = names.number_list(fields, len(lengths))
    reject_if(max(shifts, default=0) >> 32, "a shift")
    for length, p, shift in zip(lengths, partners, map(placements.unfold, shifts), strict=True):
        read = [
            original[starts[p] + at] if p is not None and 0 <= at < theirs[p] else None
            for at in range(shift, shift + length)
        ]
        values += read
        lacking.append(read.count(None))
    new, count = [at for at, value in enumerate(values) if value is None], fields.varint()
    reject_if(8 * count > len(values), "too many patches")
    places = list(accumulate(names.number_list(fields, count)))
    seen.update(["patched reads"] * bool(count), ["new values"] * bool(new))
    for at, value in zip(places, names.run(fields, count), strict=True):
        reject_if(at >= len(values), "a patch")
        values[at] = value
    method, stored = fields.byte(), fields.rest()
    reject_if(method > 3 or (method and not new), "method of the rest")
    rest = replace(
        block, streams={k: replace(block.streams[k], method=method, stored=stored, size=len(new))}
    )
    letters = all_residues and bytes(all_residues[at] for at in new)
    for at, value in zip(new, stream(rest, k, lacking, letters), strict=True):
        values[at] = value
    return bytes(values)


def modelled_layout(fields, size):
    plus = fields.byte()
    if plus == 0:
        return mixing.layout(fields.rest(), size)
    seen.add("layout of reads")
    count, separator = fields.varint(), plus // 16 * 16
    reject_if(not 0 < count <= min(size // 5, 2**22), "number of reads")
    lengths = names.number_list(fields, count)
    fields.finish()
    reject_if(max(lengths) >= 2**27, "length of a read")
    before, after = bytes([separator + 2, separator]), bytes([plus, separator + 6])
    return b"".join(before + shortest_varint(length) + after for length in lengths)


def record_bounds(block):
    if NOTES in block.streams:
        return annotated.record_bounds(stream(block, LAYOUT), block.residues)
    bounds, at = [0], 0
    for kind, _, count, width, _ in instructions(stream(block, LAYOUT)):
        bounds += [at] * (kind == 2)
        at += count * width * (kind in (0, 1))
    return [*bounds, at]


def gaps_and_runs(block):
    entry = block.streams.get(GAPS)
    if entry is None or entry.method != 2:
        return stream(block, GAPS), stream(block, RUNS)
    gaps, runs = mixing.gaps_and_runs(entry.stored, stream(block, SYMBOLS), record_bounds(block))
    reject_if(RUNS in block.streams or len(gaps) != entry.size, "modelled gaps")
    return gaps, runs


def residues(block, bases):
    if RESIDUES in block.streams:
        whole = stream(block, RESIDUES)
        reject_if(len(whole) != block.residues or bases, "stream of residues")
        return whole
    letters = Fields(bytes(b"ACGT"[base] for base in bases))
    gaps, runs = (Fields(data, 5) for data in gaps_and_runs(block))
    made, is_base = bytearray(), []
    for symbol in stream(block, SYMBOLS):
        gap, copies = gaps.varint(), runs.varint() + 1
        reject_if(len(made) + gap + copies > block.residues, "a run outside the residues")
        made += letters.take(gap) + bytes([symbol]) * copies
        is_base += [True] * gap + [False] * copies
    gaps.finish()
    runs.finish()
    is_base += [True] * letters.left()
    made += letters.rest()
    reject_if(len(made) != block.residues, "count of bases")
    for at in odd_positions(stream(block, URACIL), block.residues):
        if is_base[at] and made[at] == ord("T"):
            made[at] = ord("U")
    for at in odd_positions(stream(block, CASE), block.residues):
        made[at : at + 1] = made[at : at + 1].lower()
    return bytes(made)


def odd_positions(steps, count):
    """Yield the positions that have an odd number of the running sums at or before them."""
    fields, sums = Fields(steps, 5), [0]
    while fields.left():
        sums.append(sums[-1] + fields.varint())
        reject_if(sums[-1] >= count, "a position outside the residues")
    for start, end in list(pairwise([*sums, count]))[1::2]:
        yield from range(start, end)


def instructions(layout):
    """Return (kind, separator, count, width, literal bytes) for each instruction."""
    fields, steps = Fields(layout, 5), []
    while fields.left():
        separator, kind = divmod(fields.byte(), 16)
        reject_if(separator > 5 or kind > 8, "kind or separator")
        seen.update([f"kind {kind}", f"separator {separator}"])
        count = fields.varint() if kind == 1 else 1
        reject_if(not 0 < count < 2**27, "count")
        width = 0
        if kind in (0, 1, 7, 8):
            width = fields.varint()
            reject_if(width >= 2**27 or width == separator == 0, "width")
        literal = fields.take(width) if kind == 8 else b""
        steps.append((kind, SEPARATORS[separator], count, width, literal))
    return steps


def lengths_of_reads(steps):
    """Return None if a kind 0 or 1 comes before the first read."""
    lengths = []
    for kind, _, count, width, _ in steps:
        if kind == 2:
            lengths.append(0)
        elif kind in (0, 1):
            if not lengths:
                return None
            lengths[-1] += count * width
    return lengths


def lay_out(block, steps, all_residues):
    headers, letters = Fields(stream(block, NAMES)), Fields(all_residues)
    scores = Fields(stream(block, QUALITIES, lengths_of_reads(steps), all_residues))
    text, name, record_start = bytearray(), b"", 0
    for kind, separator, count, width, literal in steps:
        for _ in range(count):
            if kind in (0, 1):
                text += letters.take(width)
            elif kind == 2:
                name, record_start = headers.line(), letters.at
                text += (b"@" if block.syntax == 2 else b">") + name
            elif kind == 3:
                name = headers.line()
                text += name
            elif kind in (4, 5):
                text += b"+" + (name if kind == 5 else b"")
            elif kind in (6, 7):
                text += scores.take(letters.at - record_start if kind == 6 else width)
            else:
                text += literal
            text += separator
            reject_if(len(text) > block.size, "size of the text")
    for fields in (headers, letters, scores):
        fields.finish()
    return bytes(text)
