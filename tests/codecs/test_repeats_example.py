"""examples/dnz-repeats: the public kernels are enough for a repeat codec."""

import ast
import sys

import dnacodecs
from dnacodecs.codecs import registry
from dnacodecs.testing import CodecConformance
from samples import ROOT, dna, fasta, mutated, reverse_complement

EXAMPLE = ROOT / "examples" / "dnz-repeats"
sys.path.insert(0, str(EXAMPLE))
from dnz_repeats import Copies  # noqa: E402

sys.path.remove(str(EXAMPLE))


class TestCopies(CodecConformance):
    codec = Copies


def test_it_is_short_and_uses_only_public_names():
    source = "".join(path.read_text() for path in EXAMPLE.glob("dnz_repeats/*.py"))
    assert source.count("\n") < 80
    imported = {
        f"{node.module}.{alias.name}"
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("dnacodecs")
        for alias in node.names
    }
    assert imported <= set((ROOT / "tests" / "public_surface.txt").read_text().splitlines())


def test_a_second_strain_costs_little():
    first = dna(200_000)
    second = mutated(first[:120_000] + reverse_complement(first[120_000:]), 0.01, indels=100)
    text = fasta([first, second])
    with registry.installed().including(Copies):
        archive = dnacodecs.compress(text, codec="copies")
        assert dnacodecs.decompress(archive) == text
    assert len(archive) < 0.6 * len(dnacodecs.compress(text, level=1))
