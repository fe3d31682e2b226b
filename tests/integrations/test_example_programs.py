"""The programs under examples/, run as their first lines say."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from Bio import SeqIO

import dnacodecs

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.fixture
def phage(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    dnacodecs.compress_file(EXAMPLES / "lambda_virus.fa", "genome.fa.dnz")
    return SeqIO.read(EXAMPLES / "lambda_virus.fa", "fasta")


def run(*command):
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def test_with_biopython(phage):
    printed = run(sys.executable, EXAMPLES / "with_biopython.py", "genome.fa.dnz", "tiles.fa.dnz")
    assert "48,502 bases, 49.9% GC" in printed
    assert "".join(str(tile.seq) for tile in SeqIO.parse("tiles.fa.dnz")) == phage.seq


def test_worker_regions(phage):
    lines = run(sys.executable, EXAMPLES / "worker_regions.py", "genome.fa.dnz").splitlines()
    last = phage.seq[40_000:]
    share = (last.count("G") + last.count("C")) / len(last)
    assert len(lines) == 5 and lines[-1] == f"{phage.id}\t40000\t48502\t{share:.3f}"


@pytest.mark.skipif(not shutil.which("make") or not shutil.which("awk"), reason="needs make, awk")
def test_pipeline(phage):
    run("make", "-f", EXAMPLES / "pipeline.mk")
    ends = [phage.seq[:100].transcribe(), phage.seq[-100:].reverse_complement().transcribe()]
    assert [record.seq for record in SeqIO.parse("out/ends.rna.fa.dnz")] == ends
    assert Path("out/counts.txt").read_text() == "4\n"
