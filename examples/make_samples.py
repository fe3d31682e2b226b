"""Writes the files that the manual's examples use into the current folder.

genome.fa is phage lambda. strains/ and run_1.fq with run_2.fq are simulated from it.
"""

import random
from pathlib import Path

COMPLEMENT = str.maketrans("ACGT", "TGCA")
STRAINS, PAIRS, READ, FRAGMENT = 20, 5000, 100, 300
draw = random.Random(1)


def mutated(bases: str, rate: float) -> str:
    letters = list(bases)
    for at in range(len(letters)):
        if draw.random() < rate:
            letters[at] = draw.choice("ACGT")
    return "".join(letters)


def fasta(name: str, bases: str) -> str:
    return f">{name}\n" + "".join(bases[at : at + 70] + "\n" for at in range(0, len(bases), 70))


def fastq(name: str, bases: str) -> str:
    qualities = "".join(draw.choices("F:,", [90, 8, 2], k=len(bases)))
    return f"@{name}\n{mutated(bases, 0.003)}\n+\n{qualities}\n"


genome = "".join(Path(__file__).with_name("lambda_virus.fa").read_text().splitlines()[1:])
fragments = [
    genome[at : at + FRAGMENT] for at in draw.choices(range(len(genome) - FRAGMENT), k=PAIRS)
]
files = {
    "genome.fa": fasta("lambda", genome),
    "run_1.fq": "".join(fastq(f"r{n}/1", f[:READ]) for n, f in enumerate(fragments)),
    "run_2.fq": "".join(
        fastq(f"r{n}/2", f[::-1][:READ].translate(COMPLEMENT)) for n, f in enumerate(fragments)
    ),
}
strains = [genome]
for number in range(1, STRAINS + 1):
    strains.append(mutated(draw.choice(strains), 0.001))
    files[f"strains/s{number:02}.fa"] = fasta("lambda", strains[-1])

if taken := [
    name for name in files if Path(name).exists() and Path(name).read_text() != files[name]
]:
    raise SystemExit(f"{taken[0]} exists, with other content: run this in another folder")
Path("strains").mkdir(exist_ok=True)
for name, text in files.items():
    Path(name).write_text(text)
