# ruff: noqa: F811
"""An FTP server on loopback that closes idle connections, as public ones do."""

import os

import pytest

import dnacodecs
from dnacodecs.files.inputs import open_input
from integrations.remote_servers import fasta, ftp, sequence_of  # noqa: F401

TEXT = fasta(4, 2, 400_000)


def test_reading_goes_on_after_a_timeout(ftp, tmp_path):
    (tmp_path / "x.fa").write_bytes(TEXT)
    (tmp_path / "x.dnz").write_bytes(dnacodecs.compress(TEXT, 1))
    with open_input(f"{ftp.url}/x.fa") as file, dnacodecs.Archive(f"{ftp.url}/x.dnz") as archive:
        front = file.read(1000)
        ftp.age += 1
        assert front + file.read() == TEXT
        assert archive.fetch("r1", 200_000, 200_100) == sequence_of(TEXT, 1)[200_000:200_100]
    ftp.age += 1
    assert dnacodecs.Archive(f"{ftp.url}/x.dnz").names == ["r0", "r1"]


def test_writing_goes_on_after_a_timeout(ftp, tmp_path):
    with dnacodecs.open(f"{ftp.url}/s[1].dnz", "wb", 1) as file:
        file.write(TEXT)
        ftp.age += 1
    assert os.listdir(tmp_path) == ["s[1].dnz"]
    assert dnacodecs.decompress((tmp_path / "s[1].dnz").read_bytes()) == TEXT


def test_a_timeout_does_not_hide_a_file_that_exists(ftp, tmp_path):
    file = dnacodecs.open(f"{ftp.url}/x.dnz", "xb", 1)
    (tmp_path / "x.dnz").write_bytes(b"first")
    ftp.age += 1
    with pytest.raises(dnacodecs.OutputExistsError):
        file.close()
    assert (tmp_path / "x.dnz").read_bytes() == b"first"


@pytest.mark.parametrize("name", ["what?.dnz", "what#2.dnz"])
def test_a_name_is_not_cut_short(ftp, tmp_path, name):
    (tmp_path / "what").write_bytes(b"another file")
    try:  # Versions of fsspec differ in where they cut.
        dnacodecs.open(f"{ftp.url}/{name}", "wb").close()
    except dnacodecs.OptionError as refusal:
        assert "cut the output's name off" in str(refusal)
    else:
        assert dnacodecs.decompress((tmp_path / name).read_bytes()) == b""
    assert (tmp_path / "what").read_bytes() == b"another file"
