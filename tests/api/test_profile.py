"""`dnz profile` and the library under it."""

import gzip
import io
import sys

import numpy as np
import pytest

import dnacodecs
from dnacodecs.api.profile.bins import profile, records_of
from dnacodecs.cli import main

UNIT = "".join(np.random.default_rng(0).choice(list("ACGT"), 3000))
FASTA = (
    f">first a description\n{UNIT}{'N' * 2500}{UNIT.lower()}\n>empty\n>gap\nNNNN\n"
    f">$second^$\n{'AT' * 600}\n"
).encode()


@pytest.fixture
def fasta(tmp_path):
    (tmp_path / "in.fa").write_bytes(FASTA)
    return tmp_path / "in.fa"


def dnz(*words):
    return main(["profile", *map(str, words)])


def test_bins_are_in_each_records_own_coordinates(fasta, capsys):
    assert dnz(fasta) == 0
    rows = [line.split("\t") for line in capsys.readouterr().out.splitlines()]
    starts = [0, 1000, 2000, 5000, 6000, 7000, 8000]
    expected = [("first", start, min(start + 1000, 8500)) for start in starts]
    expected += [("$second^$", 0, 1000), ("$second^$", 1000, 1200)]
    assert [(name, int(start), int(stop)) for name, start, stop, _ in rows] == expected
    bits = [float(row[3]) for row in rows]
    assert bits[:3] == pytest.approx([2, 2, 2], abs=0.08)
    assert max(bits[3:]) < 0.2


@pytest.mark.parametrize("wrap", [bytes, gzip.compress, dnacodecs.compress])
def test_every_kind_of_input_gives_the_same(fasta, wrap, capsys, monkeypatch):
    dnz("-7", fasta)
    plain = capsys.readouterr().out
    fasta.write_bytes(wrap(FASTA))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(wrap(FASTA))))
    assert dnz("-7", fasta) == dnz("-7", "-") == 0
    assert capsys.readouterr().out == 2 * plain


def test_a_repeat_is_not_seen_across_windows(fasta):
    done = []
    with records_of(fasta) as archive:
        found = list(profile(archive, 500, options={"window": 3000}, progress=done.append))
    first = [bins for bins in found if bins.record == 0]
    starts = np.concatenate([bins.starts for bins in first]).tolist()
    assert starts == [*range(0, 3000, 500), *range(5500, 8500, 500)]
    assert min(bins.bits.min() for bins in first) > 1.9
    assert sum(done) == 8500 + 4 + 1200


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml")])
def test_plot(fasta, tmp_path, name, start):
    pytest.importorskip("matplotlib")
    assert dnz(fasta, "-b", 1, "-o", tmp_path / "out", "--plot", tmp_path / name) == 0
    assert (tmp_path / name).read_bytes().startswith(start)
    assert (tmp_path / "out").read_text().count("\n") == 7200


def test_nothing_is_overwritten_unasked(fasta, tmp_path):
    (tmp_path / "out").write_text("kept")
    assert dnz(fasta, "-o", tmp_path / "out") == 1
    assert (tmp_path / "out").read_text() == "kept"
    assert dnz(fasta, "-f", "-o", tmp_path / "out") == 0
    assert dnz(fasta, "-f", "-o", fasta) == 1
    assert fasta.read_bytes() == FASTA


def test_bad_requests_get_one_line_and_leave_no_file(fasta, tmp_path, capsys):
    assert dnz(fasta, "--plot", tmp_path / "a.txt") == 1
    fasta.write_bytes(b"no records here\n")
    assert dnz(fasta, "-o", tmp_path / "out") == 1
    with pytest.raises(SystemExit, match="2"):
        dnz(fasta, "--bin", 0)
    assert capsys.readouterr().err.count("\n") == 3
    assert list(tmp_path.iterdir()) == [fasta]
