"""all.dnz/NAME through the adapters, by path and by URL."""

import io
from pathlib import Path

import fsspec
import pytest
from Bio import SeqIO

import dnacodecs
from collection_samples import read, strains, write
from integrations.remote_servers import bucket, no_aws_settings, web  # noqa: F401
from samples import dna, fasta

pysam = pytest.importorskip("pysam")
FILES = strains(2) | {"sub/a b.fa": b">a\nACGT\nAC\n>b\nTT\n", "r.fq": b"@r\nAC\n+\nII\n"}


@pytest.fixture(params=["path", "web"])
def place(request, dnz):
    write(FILES)
    dnacodecs.pack("in", "all.dnz")
    if request.param == "path":
        return "all.dnz/{}".format
    pytest.importorskip("aiohttp")
    url = request.getfixturevalue("web").put("all.dnz", Path("all.dnz").read_bytes())
    return lambda name: f"{url}/{name.replace(' ', '%20')}?signature=a/b.c"


def letters(records):
    return [(record.id, str(record.seq)) for record in records]


@pytest.mark.parametrize("name", ["s1.fa", "sub/a b.fa"])
def test_biopython_and_pysam(place, name):
    expected = letters(SeqIO.parse(f"in/{name}", "fasta"))
    assert (
        letters(SeqIO.parse(place(name))) == letters(SeqIO.parse(place(name), "fasta")) == expected
    )
    assert letters(SeqIO.index(place(name), "fasta").values()) == expected
    with pysam.FastaFile(place(name)) as file:
        assert [(record, file.fetch(record)) for record in file.references] == expected
    assert [(record.name, record.sequence) for record in pysam.FastxFile(place(name))] == expected
    assert SeqIO.read(place("r.fq")).letter_annotations["phred_quality"] == [40, 40]


def test_fsspec(place):
    with fsspec.open(place("sub/a b.fa"), "rt", expand=False) as file:
        assert file.read() == FILES["sub/a b.fa"].decode()
    with fsspec.open(place("s1.fa"), compression="infer", expand=False) as file:
        file.seek(-9, io.SEEK_END)
        assert file.read(4) == FILES["s1.fa"][-9:-5]
    for absent in (place("s7.fa"), "absent.dnz/s1.fa"):
        with pytest.raises(FileNotFoundError), fsspec.open(absent, expand=False):
            pass


def test_dask(place, monkeypatch):
    pytest.importorskip("dask")
    from dnacodecs_integrations.dask import read_records

    expected = {name: letters(SeqIO.parse(f"in/{name}", "fasta")) for name in FILES if "a" in name}
    assert letters(read_records(place("s1.fa")).compute(scheduler="sync")) == expected["s1.fa"]
    for size, partitions in [(1 << 20, 1), (300_000, 2), (100, 3)]:
        monkeypatch.setattr("dnacodecs_integrations.dask._PARTITION_SIZE", size)
        bag = read_records(place("*.fa"))
        found = letters(bag.compute(scheduler="sync"))
        assert (bag.npartitions, found) == (partitions, [r for e in expected.values() for r in e])
    with pytest.raises(FileNotFoundError, match="nothing matches"):
        read_records(place("*.gb"))


def test_a_file_costs_its_own_ranges(dnz, web):  # noqa: F811
    pytest.importorskip("aiohttp")
    files = {f"{number}.fa": fasta([dna(400_000, number)]) for number in range(12)}
    archive = dnacodecs.pack(write(files), io.BytesIO()).getvalue()
    url = web.put("all.dnz", archive)
    assert dnz("-dc", f"{url}/7.fa")[1] == files["7.fa"]
    assert web.bytes_sent() < len(archive) / 3
    assert (dnz("unpack", url, "-C", "back")[0], read("back")) == (0, files)


def test_packing_from_and_to_a_store(dnz, bucket):  # noqa: F811
    urls = [bucket.put(name, text) for name, text in strains(2).items()]
    packed = urls[0].replace("s0.fa", "all.dnz")
    dnacodecs.pack(urls, packed, storage_options=bucket.options)
    assert (
        dnacodecs.Archive(f"{packed}/s1.fa", storage_options=bucket.options).read()
        == FILES["s1.fa"]
    )
    with pytest.raises(dnacodecs.OptionError, match="local path"):
        dnacodecs.pack(urls, packed, append=True, storage_options=bucket.options)
