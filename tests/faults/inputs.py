"""Random inputs, and a plain parser that says what records they hold."""

import re

BOM = b"\xef\xbb\xbf"
COMPLEMENT = bytes.maketrans(b"ACGT", b"TGCA")
ODD_PIECES = [
    *(b"\n", b"\r", b"\r\n", b"\n\n", b" ", b"\t", b"\0", b"\v", b"\xff", BOM, BOM + b">"),
    *(b">", b"\n>", b"@", b"\n@", b"+", b"\n+\n", b"N" * 70, b"acgu", b"U", b"-", b"007"),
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


def records_of(text, is_fastq):
    """[header, sequence, qualities] for each record of text that is known to be well formed."""
    lines, records = iter(re.split(rb"\r\n|\r|\n", text)), []
    for line in lines:
        if line.removeprefix(BOM).startswith(b"@" if is_fastq else b">"):
            records.append([line.removeprefix(BOM)[1:], bytearray(), bytearray()])
        elif is_fastq and line.startswith(b"+"):
            while len(records[-1][2]) < len(records[-1][1]):
                records[-1][2] += next(lines).translate(None, b" \t")
        elif records:
            records[-1][1] += line.translate(None, b" \t")
    return records
