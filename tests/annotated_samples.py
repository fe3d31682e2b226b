"""Simulated GenBank, EMBL and GFF3, and simulated proteins."""

import random
import textwrap

from Bio.Data import CodonTable

from samples import dna, mutated, reverse_complement

PRODUCTS = ["hypothetical protein", "DNA gyrase subunit A", "30S ribosomal protein S4", "porin"]


def translated(bases, code):
    table = CodonTable.unambiguous_dna_by_id[code].forward_table
    codons = (bases[at : at + 3].decode() for at in range(0, len(bases) - 2, 3))
    return "".join(table.get(codon, "X" if "N" in codon else "*") for codon in codons)


def genes(sequence, seed, code=11):
    """The first and last position of each, its location, and its protein."""
    rng, at = random.Random(seed), 0
    while (at := at + rng.randrange(1, 90)) + 1300 < len(sequence):
        cuts = [at, at + 3 * rng.randrange(20, 300)]
        if rng.random() < 0.3:
            cuts += [cuts[1] + 50, cuts[1] + 51 + rng.randrange(200)]
            cuts[1] += rng.randrange(3)
        parts = list(zip(cuts[::2], cuts[1::2], strict=True))
        bases = b"".join(sequence[a:b] for a, b in parts)
        ranges = [f"{a + 1}..{b}" if b > a + 1 else str(b) for a, b in parts]
        form = rng.randrange(3)
        if form == 1:
            ranges = [f"complement({one})" for one in reversed(ranges)]
        location = f"join({','.join(ranges)})" if len(ranges) > 1 else ranges[0]
        location = f"complement({location})" if form == 2 else location
        bases = reverse_complement(bases) if form else bases
        protein = translated(bases[rng.choice([0, 0, 0, 1, 2]) :], code)[: rng.choice([-1, None])]
        protein = rng.choice(["M", protein[0]]) + protein[1:]
        if rng.random() < 0.1:
            protein = protein[:9] + "U" + protein[10:]
        yield at + 1, cuts[-1], location, protein
        at = cuts[-1]


def feature_table(sequence, seed, code, mark, width, has_translations):
    lines, margin = [], mark.ljust(21)
    for number, (_, _, location, protein) in enumerate(genes(sequence, seed, code), 1):
        for key in ("gene", "CDS"):
            lines += [
                f"{mark:5}{key:16}{location}",
                f'{margin}/locus_tag="T{seed}_{5 * number:05}"',
            ]
        lines += [f'{margin}/product="{PRODUCTS[number % 4]}"', f"{margin}/transl_table={code}"]
        whole = f'/translation="{protein}"' * has_translations
        lines += [margin + whole[at : at + width - 21] for at in range(0, len(whole), width - 21)]
    return lines


def groups(sequence):
    for at in range(0, len(sequence), 60):
        row = sequence[at : at + 60].decode().lower()
        yield at, len(row), " ".join(textwrap.wrap(row, 10))


def genbank(name, sequence, seed=0, code=11, has_translations=True):
    lines = [
        f"LOCUS       {name:<16} {len(sequence):>11} bp    DNA     linear   BCT 01-JAN-2020",
        "DEFINITION  A simulated genome.",
        f"ACCESSION   {name}",
        f"VERSION     {name}.2",
        "FEATURES             Location/Qualifiers",
        *feature_table(sequence, seed, code, "", 79, has_translations),
        "ORIGIN      ",
        *(f"{at + 1:9} {row}" for at, _, row in groups(sequence)),
    ]
    return "\n".join([*lines, "//\n"]).encode()


def embl(name, sequence, seed=0, code=11, has_translations=True):
    lines = [
        f"ID   {name}; SV 2; linear; genomic DNA; STD; PRO; {len(sequence)} BP.",
        f"XX\nAC   {name};\nXX\nFH   Key             Location/Qualifiers\nFH",
        *feature_table(sequence, seed, code, "FT", 80, has_translations),
        f"XX\nSQ   Sequence {len(sequence)} BP;",
        *(f"     {row:65}{at + count:10}" for at, count, row in groups(sequence)),
    ]
    return "\n".join([*lines, "//\n"]).encode()


def gff(name, sequence, seed=0):
    lines = ["##gff-version 3", f"##sequence-region {name}.2 1 {len(sequence)}"]
    for number, (first, last, _, _) in enumerate(genes(sequence, seed), 1):
        tag = f"T{seed}_{number:05}"
        attributes = f"ID={tag};locus_tag={tag};product={PRODUCTS[number % 4]}"
        lines.append(f"{name}.2\tsim\tCDS\t{first}\t{last}\t.\t+\t0\t{attributes}")
    rows = (sequence[at : at + 70].decode() for at in range(0, len(sequence), 70))
    return "\n".join([*lines, "##FASTA", f">{name}.2", *rows, ""]).encode()


WRITERS = {"genbank": genbank, "embl": embl, "gff3": gff}


def records(format, lengths, seed=0):
    """The text, and the sequence of each name."""
    sequences = {f"AB{seed}{n:05}": dna(length, seed + n) for n, length in enumerate(lengths)}
    texts = [WRITERS[format](name, one, seed) for name, one in sequences.items()]
    return b"".join(texts), {f"{name}.2": one.decode() for name, one in sequences.items()}


def proteome(count, seed=0, rate=0.0):
    """Every seed gives the same proteins, each with its own substitutions."""
    rng, changes, lines = random.Random(0), random.Random(seed), []
    for number in range(count):
        letters = rng.choices("ACDEFGHIKLLLMNPQRSTVWY", k=rng.randrange(80, 600))
        for _ in range(round(rate * len(letters))):
            letters[changes.randrange(len(letters))] = changes.choice("ADEGKLSV")
        lines += [f">WP_{rng.randrange(10**9):09}.1 {PRODUCTS[number % 4]}", "".join(letters)]
    return "\n".join([*lines, ""]).encode()


def strain(sequence, seed):
    return mutated(sequence, 0.002, seed)
