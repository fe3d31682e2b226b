"""Time the guide's jobs from archives against plain files, and print Markdown. Linux only.

    python benchmarks/lab.py PNEUMOCOCCI REFERENCE.fa READS_1.fq READS_2.fq [--pairs N]

PNEUMOCOCCI is a folder of assemblies. It needs BLAST, mash, samtools, fastp, bwa, bcftools and
Snakemake. Each job's results are compared. CPU time includes that of the FUSE server. Run
`dnz warmup` first, or a job will include the compiling of kernels.
"""

from __future__ import annotations

import argparse
import contextlib
import ctypes
import os
import re
import resource
import shutil
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from measure import DNZ, Row, print_table, run

import dnacodecs

#: The gene of pneumolysin starts so, and is so long.
GENE_START, GENE_SIZE = "ATGGCAAATAAAGCAGTAAATGAC", 1416
MAKE = "makeblastdb -dbtype nucl -title all -out all"
SEARCH = r"""blastn -db all -query ../gene.fa -max_target_seqs 9999 -outfmt '6 sseqid sstart send' |
    awk '{print $1, ($2 < $3 ? $2 - 1 " " $3 " . . +" : $3 - 1 " " $2 " . . -")}'"""
#: For each job: from archives, from plain files, and what prints its result.
JOBS = {
    "A BLAST database of all": (
        f"dnz unpack -c --label all.dnz | {MAKE}",
        rf"""for f in all/*.fa; do s=${{f#all/}}; sed "s/^>/>${{s%.fa}}#/" $f; done | {MAKE}""",
        "cat all.nsq",
    ),
    "One gene from each, by blastn and faidx": (
        f"{SEARCH} | dnz faidx all.dnz --bed - -n 60 > genes.fa",
        rf"""{SEARCH} | while read name start stop _ _ strand; do
            samtools faidx -n 60 $(test $strand = + || echo -i) "all/${{name%%#*}}.fa" \
                "${{name#*#}}:$((start + 1))-$stop" | sed "s/^>/>${{name%%#*}}#/"
        done > genes.fa""",
        "cat genes.fa",
    ),
    "mash sketch of all": (
        "dnz run -- mash sketch -o all 'all.dnz/*.fa'",
        "mash sketch -o all all/*.fa",
        """mash info -d all.msh | grep -v '"name"'""",
    ),
    "fastp, bwa and bcftools, in Snakemake": (
        "snakemake --cores 2",
        "snakemake --cores 2",
        "dnz -dcf $(ls results/s.fa results/s.fa.dnz); bcftools view -H results/s.bcf",
    ),
}
_SET_CHILD_SUBREAPER = 36


def cost(script: str, folder: Path) -> tuple[float, float]:
    """Wall and CPU seconds."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    seconds = run(["bash", "-e", "-o", "pipefail", "-c", script], folder / "out", folder).seconds
    with contextlib.suppress(ChildProcessError):
        while True:
            os.wait()
    return seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def plain_workflow(text: str) -> str:
    text = re.sub(r'storage:\s+provider="dnz"|dnz run -- |, retrieve=False', "", text)
    text = text.replace("storage.dnz(", "(").replace(".dnz", "").replace("'*.fq'", "*.fq")
    text = text.replace(
        'reads="results/{sample}.trimmed"', 'reads=directory("results/{sample}.trimmed")', 1
    )
    return text.replace('"fastp', '"mkdir {output.reads}; fastp')


def prepare(work: Path, arguments: argparse.Namespace) -> None:
    ours, plain = work / "ours", work / "plain"
    for folder in (ours / "data", plain / "data" / "run", plain / "all"):
        folder.mkdir(parents=True)
    for genome in arguments.genomes.glob("*.fa"):
        (plain / "all" / genome.name).symlink_to(genome.resolve())
    with dnacodecs.Collection(dnacodecs.pack(plain / "all", ours / "all.dnz")) as files:
        contigs = (file.fetch(n).upper() for file in files.values() for n in range(len(file)))
        genes = (contig[contig.index(GENE_START) :] for contig in contigs if GENE_START in contig)
        (work / "gene.fa").write_text(f">ply\n{next(genes)[:GENE_SIZE]}\n")
    for mate, path in enumerate(arguments.reads, 1):
        with open(path, "rb") as reads, open(plain / f"data/run/s_{mate}.fq", "wb") as part:
            part.writelines(islice(reads, 4 * arguments.pairs))
    dnacodecs.pack(plain / "data/run", ours / "data/run.dnz")
    reference = shutil.copy(arguments.reference, plain / "data/ref.fa")
    dnacodecs.compress_file(reference, ours / "data/ref.fa.dnz")
    workflow = (Path(__file__).parents[1] / "examples/snakemake/Snakefile").read_text()
    (ours / "Snakefile").write_text(workflow)
    (plain / "Snakefile").write_text(plain_workflow(workflow))


def rows(work: Path, wanted: str) -> Iterator[Row]:
    folders = work / "ours", work / "plain"
    for job, (*scripts, result) in JOBS.items():
        if re.search(wanted, job):
            (wall, cpu), (plain_wall, plain_cpu) = map(cost, scripts, folders)
            for folder in folders:
                cost(result, folder)
            run(["cmp", *(folder / "out" for folder in folders)])
            times = (f"{seconds:.1f} s" for seconds in (wall, plain_wall))
            yield [job, *times, f"{wall / plain_wall:.2f}", f"{cpu / plain_cpu:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("genomes", type=Path)
    parser.add_argument("reference", type=Path)
    parser.add_argument("reads", type=Path, nargs=2)
    parser.add_argument("--pairs", type=int, default=100_000)
    parser.add_argument("--jobs", default="", help="a regular expression for those to run")
    arguments = parser.parse_args()
    os.environ |= {"PATH": os.path.dirname(DNZ) + os.pathsep + os.environ["PATH"], "LC_ALL": "C"}
    ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)  # So that a server's time counts.
    with tempfile.TemporaryDirectory() as work:
        prepare(Path(work), arguments)
        header = ["Job", "From archives", "From plain files", "Ratio", "Ratio of CPU time"]
        print_table(header, rows(Path(work), arguments.jobs))


if __name__ == "__main__":
    main()
