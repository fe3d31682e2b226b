# ruff: noqa: F811
import subprocess
import sys

import fsspec
import pytest

import dnacodecs
from dnacodecs_integrations.fsspec import register
from integrations.remote_servers import bucket, fasta, no_aws_settings  # noqa: F401

TEXT = fasta(4, 3, 50_000)


@pytest.fixture(autouse=True)
def registered():
    register()
    register()


def test_the_suffix_is_inferred(tmp_path):
    path = tmp_path / "x.fa.dnz"
    with fsspec.open(path, "wt", compression="infer", newline="") as file:
        file.write(TEXT.decode())
    assert path.read_bytes() == dnacodecs.compress(TEXT)
    with fsspec.open(path, "rt", compression="infer") as file:
        assert file.readline() == ">r0 sample 4\n"
    with fsspec.open(path, compression="infer") as file:
        file.seek(100_000)
        assert file.read(50) == TEXT[100_000:100_050]


def test_appending_adds_a_member(tmp_path):
    for _ in range(2):
        with fsspec.open(tmp_path / "x.dnz", "ab", compression="dnz") as file:
            file.write(TEXT)
    assert dnacodecs.decompress((tmp_path / "x.dnz").read_bytes()) == TEXT + TEXT


def test_closing_the_file_of_a_file_system_uploads_it(bucket):
    s3 = fsspec.filesystem("s3", **bucket.options)
    with s3.open("genomes/x.fa.dnz", "wb", compression="infer") as file:
        file.write(TEXT)
    assert bucket.get("x.fa.dnz") == dnacodecs.compress(TEXT)
    with fsspec.open("s3://genomes/x.fa.dnz", compression="infer", **bucket.options) as file:
        assert file.read() == TEXT
        file.seek(7)
        assert file.read(9) == TEXT[7:16]


@pytest.mark.parametrize("opener", [fsspec.filesystem("file").open, fsspec.open])
def test_an_interrupted_write_does_not_pass_for_an_archive(tmp_path, opener):
    path = tmp_path / "x.dnz"
    with pytest.raises(KeyError), opener(str(path), "wb", compression="dnz") as file:
        file.write(TEXT)
        raise KeyError
    with pytest.raises(dnacodecs.CorruptError, match="cut short"):
        dnacodecs.decompress(path.read_bytes())


@pytest.mark.parametrize("modules", ["fsspec, dnacodecs", "dnacodecs, fsspec"])
def test_importing_registers_and_loads_nothing_heavy(modules):
    script = (
        f"import sys, {modules};"
        "assert fsspec.utils.infer_compression('x.dnz') == 'dnz';"
        "assert not {'numpy', 'numba', 'Bio'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
