"""pyfaidx on an archive, judged by pyfaidx on the plain file."""

import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

import dnacodecs
from integrations.twins import damage, generated, genome, outcome, store

pyfaidx = pytest.importorskip("pyfaidx")
OPTIONS = [
    {},
    {"duplicate_action": "last", "read_long_names": True},
    {"duplicate_action": "longest", "as_raw": True, "sequence_always_upper": True},
    {"duplicate_action": "first", "strict_bounds": True, "read_ahead": 50},
    {"duplicate_action": "drop", "default_seq": "N", "split_char": "1"},
]


def observed(path, options):
    rng = random.Random(0)
    with pyfaidx.Fasta(path, **options) as fasta:
        seen = [dict(fasta.faidx.index)]
        for record in fasta:
            start = rng.randrange(len(record) + 2)
            seen += [outcome(str, record), outcome(getattr, record, "long_name")]
            seen.append(repr(outcome(fasta.get_seq, record.name, start, start + 70, rc=True)))
        return seen


@pytest.mark.parametrize("flaws", [0, 1, 3])
def test_results_and_errors_are_its_own(tmp_path, flaws):
    opened = 0
    for seed in range(100):
        plain, archive = store(
            tmp_path, generated(seed, False, flaws), window=[None, 700][seed % 2]
        )
        expected = outcome(observed, plain, OPTIONS[seed % 5])
        assert outcome(observed, archive, OPTIONS[seed % 5]) == expected, seed
        opened += isinstance(expected, list)
    assert opened > 10


@pytest.mark.parametrize(
    "text",
    [
        b"",
        b">a\nAC",
        b">a\nAC\nG ",
        b">a\n>b\nA\n",
        b";x\n>a\nAC\n",
        b">a\nA C\nGTT\n",
        b"> a\nA\n",
        b">a\nAC\n\n>b\nA\n",
        b">\xe9\nA\n",
        b">a\x1cb\nA\n",
        b"@r\nA\n+\nI\n",
        b"\xef\xbb\xbf>a\nA\n",
    ],
)
def test_where_it_differs_from_samtools(tmp_path, text):
    plain, archive = store(tmp_path, text)
    assert outcome(observed, archive, {}) == outcome(observed, plain, {})


def test_opening_decodes_no_bases_and_writes_nothing(tmp_path):
    _, archive = store(tmp_path, genome(lengths=[("a", 900_000), ("b", 10)], alphabet="ACGT"))
    damage(archive)
    fasta = pyfaidx.Fasta(Path(archive))
    assert [len(record) for record in fasta] == [900_000, 10]
    assert sorted(os.listdir(tmp_path)) == ["x.fa", "x.fa.dnz"]
    with pytest.raises(dnacodecs.CorruptError):
        str(fasta["a"])


def test_only_an_index_that_is_named_is_a_file(tmp_path):
    plain, archive = store(tmp_path, genome())
    Path(f"{archive}.fai").write_text("other\t1\t2\t3\t4\n")
    assert list(pyfaidx.Fasta(archive).keys()) == list(pyfaidx.Fasta(plain).keys())
    pyfaidx.Fasta(archive, indexname=tmp_path / "named.fai")
    assert (tmp_path / "named.fai").read_text() == Path(f"{plain}.fai").read_text()


def test_a_file_in_a_collection(tmp_path):
    plain, _ = store(tmp_path, genome())
    dnacodecs.pack([store(tmp_path, genome(1), "y.fa")[0], plain], tmp_path / "all.dnz")
    assert observed(tmp_path / "all.dnz" / "x.fa", {}) == observed(plain, {})


def test_what_cannot_be_opened(tmp_path):
    with pytest.raises(pyfaidx.FastaNotFoundError):
        pyfaidx.Fasta(tmp_path / "missing.fa.dnz")
    with pytest.raises(dnacodecs.OptionError, match="cannot be mutable"):
        pyfaidx.Fasta(store(tmp_path, genome())[1], mutable=True)


def test_it_may_be_imported_first(tmp_path):
    program = "from pyfaidx import Fasta; import dnacodecs; print(Fasta('x.fa.dnz')['a'][1:])"
    store(tmp_path, b">a\nACGT\n")
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path) == b"CGT\n"
