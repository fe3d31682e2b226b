"""Random inputs, and a plain parser that says what records they hold."""

import re

BOM = b"\xef\xbb\xbf"
FILLER = re.compile(
    rb"[\v\f\x1a\xa0]|\xc2[\xa0\xad]|\xe2\x80[\x80-\x8b\xaf]|\xe2\x81\xa0|\xe3\x80\x80|" + BOM
)
COMPLEMENT = bytes.maketrans(b"ACGT", b"TGCA")
ODD_PIECES = [
    *(b"\n", b"\r", b"\r\n", b"\n\n", b" ", b"\t", b"\0", b"\v", b"\xff", BOM, BOM + b">"),
    *(b">", b"\n>", b"@", b"\n@", b"+", b"\n+\n", b"N" * 70, b"acgu", b"U", b"-", b"007"),
    *(b"\n;", b"\n#", b"\x1a", b"\xa0", b"\xc2\xa0", b"\xe2\x80\xaf"),
]


def letters(rng, count, alphabet=b"ACGT"):
    return bytes(rng.choices(alphabet, k=count))


def any_size(rng, most):
    """Small as often as large, and often next to a power of two."""
    size = 1 << rng.randrange(most.bit_length())
    return min(most, rng.choice([size - 1, size, size + 1, size + rng.randrange(size)]))


def repetitive(rng, count):
    """Bases full of copies: exact, mutated, reversed, tandem, and of other copies."""
    made = bytearray(letters(rng, 1 + any_size(rng, 300)))
    while len(made) < count:
        size, kind = 1 + any_size(rng, max(count // 2, 1)), rng.randrange(6)
        start = rng.randrange(len(made))
        piece = made[-size:] if kind == 2 else made[start : start + size]
        if kind == 0:
            piece = letters(rng, min(size, 3000), rng.choice([b"ACGT", b"ACGT", b"AT", b"AAAAC"]))
        elif kind == 1:
            piece = (piece[: 1 + any_size(rng, 200)] * size)[:size]
        piece = bytearray(piece[::-1].translate(COMPLEMENT) if rng.random() < 0.4 else piece)
        for _ in range(len(piece) // rng.choice([6, 30, 200, 10**9])):
            at, width = rng.randrange(len(piece) + 1), rng.choice([1, 1, 1, 1, 0, 3])
            piece[at : at + width] = letters(rng, rng.choice([width, width, 1]))
        made += piece
    return bytes(made[:count])


def residues(rng, count):
    made = bytearray(repetitive(rng, count))
    for _ in range(rng.choice([0, 0, 3, 30])):
        at = rng.randrange(count + 1)
        part = made[at : at + any_size(rng, 400)]
        others = letters(rng, len(part), rng.choice([b"N", b"RYn-*", b"ACGTUacgtu", b"MKLVEDS"]))
        made[at : at + len(part)] = rng.choice([part.lower(), part.replace(b"T", b"U"), others])
    return bytes(made)


def name(rng, number):
    if rng.random() < 0.1:
        return letters(rng, any_size(rng, 400), b"ab 0019:\t>\xe9")
    return b"r%d x:%0*d" % (number, rng.choice([1, 1, 5, 19]), any_size(rng, 10**18))


def wrapped(line, width, end):
    return b"".join(line[at : at + width] + end for at in range(0, len(line), width))


def fasta(rng, size):
    sequence, end = residues(rng, size), rng.choice([b"\n", b"\n", b"\r\n", b"\r"])
    width, records, at = 1 + any_size(rng, 200), [], 0
    longest = 1 + any_size(rng, size + 1) + size // 100
    while at < size:
        part = sequence[at : at + rng.randrange(longest + 1)]
        records.append(b">" + name(rng, len(records)) + end + wrapped(part, width, end))
        at += len(part)
    return b"".join(records)


def alignment(rng, size):
    rows = [letters(rng, 16 + any_size(rng, 200), b"ACGT--")]
    while len(rows) * len(rows[0]) < size:
        row = bytearray(rng.choice(rows))
        row[rng.randrange(len(row))] = rng.choice(b"ACGT-.N")
        rows.append(bytes(row))
    return b"".join(b">s%d\n%s\n" % pair for pair in enumerate(rows))


def fastq(rng, size):
    genome, end = residues(rng, size // 4 + 1), rng.choice([b"\n", b"\n", b"\r\n"])
    scores = rng.choice([b"I", b"#FFFF", b"@+>5?II", bytes(range(33, 256))])
    longest, width = 1 + any_size(rng, 3000), rng.choice([10**6, 10**6, 50])
    records, repeats_name = [], rng.random() < 0.3
    while size > 0:
        at, title = rng.randrange(len(genome)), name(rng, len(records))
        read = genome[at : at + rng.choice([longest, rng.randrange(longest)])]
        lines = [wrapped(x, width, end) or end for x in (read, letters(rng, len(read), scores))]
        plus = b"+" + title * repeats_name + end
        records.append(b"@" + title + end + lines[0] + plus + lines[1])
        size -= len(records[-1])
    return b"".join(records)


def rubble(rng, size):
    pieces = [*rng.sample(ODD_PIECES, 5), letters(rng, rng.randrange(70)), rng.randbytes(3)]
    made = rng.choice([b"", b">", b"@"]) + b"".join(rng.choices(pieces, k=size // 4))
    return made[:size]


def any_text(rng, size):
    kind = rng.choice([fasta, fasta, fasta, fastq, fastq, alignment, rubble, None])
    made = bytearray(kind(rng, size) if kind else rng.randbytes(size))
    for _ in range(rng.choice([0, 0, 0, 1, 2, 20])):
        at = rng.choice([0, len(made), *(rng.randrange(len(made) + 1) for _ in range(4))])
        made[at : at + rng.choice([0, 1, 9])] = rng.choice(ODD_PIECES)
    return bytes(made)


def counted(line, skips_filler=True):
    return (FILLER.sub(b"", line) if skips_filler else line).translate(None, b" \t")


def read_at(lines, at, skips_filler):
    """The line after a read whose header is before this one, its sequence and its qualities."""
    sequence = qualities = b""
    while at < len(lines) and not lines[at].startswith((b"+", b"@")):
        sequence, at = sequence + counted(lines[at], skips_filler), at + 1
    if at == len(lines) or lines[at].startswith(b"@"):
        return None
    at += 1
    while at < len(lines) and len(qualities) < len(sequence):
        qualities, at = qualities + counted(lines[at], skips_filler), at + 1
    return (at, sequence, qualities) if len(qualities) == len(sequence) else None


def records_of(text, is_fastq):
    """[header, sequence, qualities] for each record of text that is known to be well formed."""
    lines, records, at = re.split(rb"\r\n|\r|\n", text), [], 0
    while at < len(lines):
        line, at = lines[at], at + 1
        first = counted(line)[:1]
        if is_fastq and first == b"@":
            if readings := list(filter(None, (read_at(lines, at, way) for way in (True, False)))):
                at, *read = min(readings, key=lambda reading: reading[0])
                records.append([line.partition(b"@")[2], *read])
        elif not is_fastq and first == b">":
            records.append([line.partition(b">")[2], bytearray(), b""])
        elif not is_fastq and records and first not in (b";", b"#"):
            records[-1][1] += counted(line)
    return records
