"""URLs pass through the adapters."""

import fsspec
import pytest
from Bio import SeqIO

import dnacodecs
from dnacodecs.cli import main
from integrations.remote_servers import bucket, no_aws_settings, web  # noqa: F401

pytest.importorskip("aiohttp")
pysam = pytest.importorskip("pysam")
TEXT = b">a\nACGT\nAC\n>b\nTT\n"


def test_a_url_with_a_query(web, capfd):  # noqa: F811
    url = web.put("x.fa.dnz", dnacodecs.compress(TEXT, 1)) + "?signature=a/b.c"
    assert [record.seq for record in SeqIO.parse(url)] == ["ACGTAC", "TT"]
    assert SeqIO.index(url, "fasta")["a"].seq[3:] == "TAC"
    assert pysam.FastaFile(url).fetch("a", 3, 5) == "TA"
    assert [record.name for record in pysam.FastxFile(url)] == ["a", "b"]
    assert main(["faidx", url, "b"]) == main(["run", "--", "cat", url]) == 0
    assert capfd.readouterr().out == ">b\nTT\n" + TEXT.decode()


def test_storage_options_reach_the_server(web):  # noqa: F811
    url, web.token = web.put("x.fa.dnz", dnacodecs.compress(TEXT, 1)), "let me in"
    options = {"headers": {"Authorization": web.token}}
    assert dnacodecs.FastaFile(url, storage_options=options).references == ["a", "b"]
    assert next(dnacodecs.FastxFile(url, storage_options=options)).sequence == "ACGTAC"
    with pytest.raises(OSError, match=r"x\.fa\.dnz"):
        dnacodecs.FastaFile(url)


def test_an_error_does_not_show_the_query(web):  # noqa: F811
    url = web.put("x.dnz", dnacodecs.compress(b"no records", 1)) + "?signature=secret"
    for use in (SeqIO.parse, dnacodecs.FastaFile):
        with pytest.raises(dnacodecs.DnzError, match=r"/x\.dnz: no records"):
            use(url)


def test_a_version_of_an_object(bucket, monkeypatch):  # noqa: F811
    monkeypatch.setitem(fsspec.config.conf, "s3", bucket.options)
    status = {"Status": "Enabled"}
    bucket.client.put_bucket_versioning(Bucket="genomes", VersioningConfiguration=status)
    url = bucket.put("x.fa.dnz", dnacodecs.compress(TEXT, 1))
    url += "?versionId=" + bucket.client.head_object(Bucket="genomes", Key="x.fa.dnz")["VersionId"]
    bucket.put("x.fa.dnz", dnacodecs.compress(b">new\nA\n", 1))
    assert [record.id for record in SeqIO.parse(url)] == list(SeqIO.index(url)) == ["a", "b"]
    assert pysam.FastaFile(url).references == ["a", "b"]
    with pytest.raises(dnacodecs.OptionError, match="version"):
        dnacodecs.open(url, "wb")
