"""The example workflow, with the real tools, against the same commands on plain files."""

import gzip
import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dnacodecs
from samples import ROOT, dna, fasta, fasta_records, mutated, reverse_complement

pytest.importorskip("snakemake")
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
ABSENT = [t for t in ("fastp", "bwa", "samtools", "bcftools") if not shutil.which(t, path=PATH)]
PLAIN = """
bwa index ref.fa
fastp -w 1 -i s_1.fq -I s_2.fq -o 1.fq -O 2.fq
bwa mem -K 10000000 ref.fa 1.fq 2.fq | samtools sort --reference ref.fa -o s.cram -
bcftools mpileup -Ou -f ref.fa s.cram | bcftools call --ploidy 1 -mv -Ob -o s.bcf
bcftools index s.bcf
bcftools consensus -f ref.fa s.bcf > s.fa
"""


def shell(script, folder, *arguments):
    command = ["bash", "-e", "-o", "pipefail", "-c", script, "bash", *arguments]
    environment = os.environ | {"PATH": PATH, "REF_PATH": str(folder)}  # Never the web.
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def simulated_mates(sample):
    rng, files = random.Random(0), [b"", b""]
    for number in range(len(sample) // 10):
        start = rng.randrange(len(sample) - 400)
        fragment = sample[start : start + rng.randrange(250, 400)]
        for mate, read in enumerate([fragment[:100], reverse_complement(fragment)[:100]]):
            files[mate] += b"@r%d\n%s\n+\n%s\n" % (number, read, b"I" * 100)
    return files


@pytest.mark.skipif(bool(ABSENT), reason=f"not installed: {', '.join(ABSENT)}")
def test_the_workflow_gives_what_plain_files_do(tmp_path):
    reference, plain, data = dna(20_000), tmp_path / "plain", tmp_path / "work" / "data"
    sample = reference[:500] + mutated(reference[500:-500], 0.002) + reference[-500:]
    plain.mkdir()
    data.mkdir(parents=True)
    texts = [fasta([reference]), *simulated_mates(sample)]
    for name, text in zip(["ref.fa", "s_1.fq", "s_2.fq"], texts, strict=True):
        (plain / name).write_bytes(text)
    dnacodecs.compress_file(plain / "ref.fa", data / "ref.fa.dnz")
    dnacodecs.pack(sorted(plain.glob("*.fq")), data / "run.dnz")
    shell(PLAIN, plain)
    shell(
        'snakemake --cores 2 --snakefile "$1"', data.parent, ROOT / "examples/snakemake/Snakefile"
    )

    consensus = dnacodecs.decompress((data.parent / "results" / "s.fa.dnz").read_bytes())
    assert consensus == (plain / "s.fa").read_bytes()
    assert fasta_records(consensus)[0][1].encode() == sample != reference
    alignments = shell("dnz run -- samtools view results/s.cram", data.parent)
    assert alignments == shell("samtools view -T ref.fa s.cram", plain)
    assert (data / "ref.fa.bwt").read_bytes() == (plain / "ref.fa.bwt").read_bytes()
    assert not [*data.parent.rglob("*.fa"), *data.parent.rglob("*.fq")]


SNAKEFILE = """
(NAMES,) = glob_wildcards(storage.dnz("../all.dnz/sub/{name}.txt.gz"))
rule all:
    input: expand("{name}.out", name=NAMES)
rule one:
    input: storage.dnz("../all.dnz/sub/{name}.txt"), storage.dnz("../all.dnz/sub/{name}.txt.gz")
    output: "{name}.out"
    shell: "cat {input} > {output}; echo {wildcards.name} >> ran"
"""


def test_only_the_jobs_of_new_and_replaced_files_run_again(tmp_path):
    def pack(text, *names):
        (folder := tmp_path / text / "sub").mkdir(parents=True)
        for name in names:
            (folder / f"{name}.txt.gz").write_bytes(gzip.compress(text.encode(), mtime=1))
        dnacodecs.pack(folder.parent, tmp_path / "all.dnz", append=True, replace=True, exact=True)
        return sorted(shell(": > ran; snakemake --cores 1; cat ran", work).split())

    (work := tmp_path / "work").mkdir()
    (work / "Snakefile").write_text(SNAKEFILE)
    assert pack("first", "a", "b") == [b"a", b"b"]
    assert pack("second", "b", "c") == [b"b", b"c"]
    assert (work / "b.out").read_bytes() == b"second" + gzip.compress(b"second", mtime=1)
