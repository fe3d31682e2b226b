"""The format pages are enough to read what dnacodecs writes."""

import ast
import random
import re
from functools import cache
from pathlib import Path

import pytest

import dnacodecs
import reference_decoder
from reference_decoder import Rejected, decode, names

DOCS = Path(__file__).parents[1] / "docs"
TINY = {"window": 300, "frame": 32}


def bases(rng, count, alphabet=b"ACGT"):
    return bytes(rng.choices(alphabet, k=count))


def reverse_complement(sequence):
    return sequence[::-1].translate(bytes.maketrans(b"ACGT", b"TGCA"))


def mutated(rng, sequence, changes, indels=0, alphabet=b"ACGT"):
    result = bytearray(sequence)
    for _ in range(changes):
        result[rng.randrange(len(result))] = rng.choice(alphabet)
    for _ in range(indels):
        at = rng.randrange(len(result))
        result[at : at + rng.randrange(6)] = bases(rng, rng.randrange(6))
    return bytes(result)


def fasta(sequences, width=60, end=b"\n"):
    lines = []
    for number, sequence in enumerate(sequences):
        lines.append(b">contig_%03d length=%d" % (number, len(sequence)))
        lines += [sequence[at : at + width] for at in range(0, len(sequence), width)]
    return end.join(lines) + end


def repeats(rng):
    one, two = bases(rng, 9000), bases(rng, 1500)
    mosaic = b"".join((one, two)[at // 100 % 2][at : at + 100] for at in range(0, 1500, 100))
    variants = [mutated(rng, one[:3000], 90, 20), reverse_complement(mutated(rng, two, 30, 8))]
    return fasta([one, two, one, one[:5000], mosaic, *variants, b"ACG" * 300, b"A" * 700])


def distant_repeat(rng):
    unit = bases(rng, 2000)
    words = [bases(rng, 4) for _ in range(256)]
    filler, word = bytearray(), 0
    # Each group of four bases depends on the one before, so that literal contexts pay.
    while len(filler) < 280_000:
        word = (words[word][-1] * 7 + rng.randrange(96)) % 256
        filler += words[word]
    return fasta([unit + filler + unit])


def symbols(rng):
    pieces = [b"ACGT", b"acgt", b"ACGU", b"acgu", b"N", b"n", b"ACGT" * 9 + b"RYk-*"]
    return fasta([b"".join(bases(rng, rng.randrange(90), rng.choice(pieces)) for _ in range(60))])


def odd_layout(rng):
    ends = [b"\n", b"\r\n", b"\r", b" ", b"\t", b"\n\n", b" \n"]
    ragged = b"".join(bases(rng, rng.randrange(1, 90)) + rng.choice(ends) for _ in range(60))
    long_header = b"\xef\xbb\xbf>" + b"long " * 150 + b"\n"
    return long_header + ragged + b"\n>\n>b\n" + bases(rng, 900) + b">AC"


def alignment(rng):
    rows = [bases(rng, 150, b"ACGT--")]
    while len(rows) < 300:
        row = mutated(rng, rng.choice(rows), 4, alphabet=b"ACGT-.n")
        at = rng.randrange(140)
        rows.append(row[:at] + b"-" * 5 + row[at + 5 :] if rng.random() < 0.2 else row)
    return fasta(rows)


def reads(rng, count=300, scores=b"#+5:?AFFFFII", plus=False, width=1000):
    genome, records = bases(rng, 3000), []
    for number in range(count):
        name = b"run7.%d lane:%d:%05d/1" % (number + 998, number // 90, rng.randrange(70000))
        at, length = rng.randrange(2900), rng.choice([0, 36, 50, 50, 50])
        sequence, quality = mutated(rng, genome, 9)[at : at + length], bases(rng, length, scores)
        sequence, quality = (
            b"\n".join(line[k : k + width] for k in range(0, length, width))
            for line in (sequence, quality)
        )
        records.append(b"@%s\n%s\n+%s\n%s\n" % (name, sequence, name * plus, quality))
    return b"".join(records)


SAMPLES = {
    "empty": lambda rng: b"",
    "repeats": repeats,
    "distant repeat": distant_repeat,
    "symbols": symbols,
    "odd layout": odd_layout,
    "crlf": lambda rng: fasta([bases(rng, 700) for _ in range(3)], 70, b"\r\n"),
    "protein": lambda rng: fasta([bases(rng, 400, b"ACDEFGHIKLMNPQRSTVWY") for _ in range(9)]),
    "alignment": alignment,
    "binary": lambda rng: bytes(900) + rng.randbytes(70_000),
    "reads": reads,
    "flat reads": lambda rng: reads(rng, 60, b"I", plus=True),
    "noisy reads": lambda rng: reads(rng, 4, bytes(range(33, 127))),
    "wrapped reads": lambda rng: reads(rng, 60, width=20),
    "broken reads": lambda rng: reads(rng, 40) + b"stray line\n" + reads(rng, 40)[:-30],
}


@cache
def sample(name):
    return SAMPLES[name](random.Random(name))


def listing(page, heading):
    """Return the bytes of the annotated listing under a heading."""
    section = (DOCS / page).read_text(encoding="utf-8").split(heading + "\n")[1].split("\n## ")[0]
    rows = re.findall(r"(?m)^ *((?:[0-9a-fA-F]{2} {1,2})+) ", section)
    return section, bytes.fromhex("".join(rows))


def test_it_reads_every_part_of_the_format():
    reference_decoder.seen.clear()
    for name in SAMPLES:
        text = sample(name)
        large = len(text) > 40_000
        cases = [(level, None) for level in ((1, 6) if large else range(1, 7))]
        for level, options in [*cases, (1, TINY), (5, TINY)]:
            part = text[:2500] if options else text
            archive = dnacodecs.compress(part, level, None, options)
            assert decode(archive) == part, (name, level, options)
    members = dnacodecs.compress(sample("reads")) + dnacodecs.compress(b"tail")
    assert decode(members) == sample("reads") + b"tail"

    expected = {
        *(f"stream {k}" for k in range(10)),
        *(f"method {method}" for method in range(3)),
        *(f"kind {kind}" for kind in range(9)),
        *(f"separator {separator}" for separator in range(6)),
        *(f"quality model {model}" for model in (1, 2, 5)),
        *("second member", "second window", "second page", "problem", "alignment"),
        *("name differences", "name offsets", "twobit", "plain frames", "repeat", "context bits"),
        *("strand 1", "strand -1", "last diagonal", "older diagonal", "substitution"),
        *("mixed runs", "name form 69", "stepped names"),
        *("long gap", "distance in two parts"),
    }
    assert expected - reference_decoder.seen == set()


def test_it_reads_a_window_of_several_blocks():
    text = fasta([sample("repeats")[30:80] + b"N" * 5_000_000 + b"ACGT" * 50, b"acgt" * 50])
    reference_decoder.seen.clear()
    assert decode(dnacodecs.compress(text)) == text
    assert "second block" in reference_decoder.seen


@pytest.mark.parametrize("frame", [32, 512, 1024, 65536])
@pytest.mark.parametrize("level", [1, 6])
def test_it_reads_the_rarest_literals_in_a_row(level, frame):
    """They cost twelve bits each, the most that a batch of frames has to make room for."""
    rng = random.Random(frame)
    bursts = ("A" * rng.randrange(9000) + "".join(rng.choices("ACGT", k=41)) for _ in range(40))
    text = fasta(["".join(bursts).encode()])
    archive = dnacodecs.compress(text, level, options={"frame": frame})
    assert decode(archive) == dnacodecs.decompress(archive) == text


def test_the_annotated_archive():
    section, archive = listing("format.md", "## An example")
    text = re.search(r"printf '(.*?)'", section)[1].replace("\\n", "\n").encode()
    assert f"these {len(archive)} bytes" in section
    assert decode(archive) == dnacodecs.decompress(archive) == text


def test_the_annotated_names():
    _, stored = listing("format-reads.md", "### Example")
    assert names.decode(stored, 15) == b"r8/1\nr8/2\nr9/1\n"


def test_it_rejects_every_cut_and_flipped_bit():
    _, archive = listing("format.md", "## An example")
    for at in range(len(archive)):
        flipped = archive[:at] + bytes([archive[at] ^ 1 << at % 8]) + archive[at + 1 :]
        for damaged in (archive[:at], flipped):
            with pytest.raises(Rejected):
                decode(damaged)


def test_it_imports_nothing_of_ours():
    sources = list(Path(reference_decoder.__file__).parent.glob("*.py"))
    nodes = [node for source in sources for node in ast.walk(ast.parse(source.read_text()))]
    imports = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert imports
    assert not [line for line in imports if "dnacodecs" in line]
