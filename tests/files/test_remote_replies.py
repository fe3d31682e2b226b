# ruff: noqa: F811
"""Replies that RFC 9110 allows, and that a plain file server seldom gives."""

import asyncio
import gzip
import os

import pytest

import dnacodecs
from dnacodecs.files.inputs import open_input
from integrations.remote_servers import fasta, sequence_of, web  # noqa: F401

TEXT = fasta(1, 2, 400_000)
REGION = sequence_of(TEXT, 1)[300_000:301_000]


@pytest.fixture(scope="module")
def blob():
    return dnacodecs.compress(TEXT, 1)


@pytest.fixture
def pauses(monkeypatch):
    async def note(seconds):
        noted.append(seconds)

    noted = []
    monkeypatch.setattr(asyncio, "sleep", note)
    return noted


def fetch(archive):
    return archive.fetch("r1", 300_000, 301_000)


def content(url):
    with open_input(url) as file:
        return file.read()


@pytest.mark.parametrize("headers", [{}, {"Content-Range": "bytes */812"}])
def test_a_refused_range_is_not_an_empty_file(web, tmp_path, headers):
    url, web.always = web.put("x.fa", TEXT), (416, headers)
    with pytest.raises(OSError, match="416"):
        dnacodecs.compress_file(url, tmp_path / "x.dnz")
    assert not os.listdir(tmp_path)
    web.always, web.faults = None, [(416, {})]
    assert content(url) == TEXT


@pytest.mark.parametrize("text", [b"", b">a\nAC\n"])
def test_a_range_past_the_end_is_refused_with_the_size(web, text):
    web.always = "strict"
    assert content(web.put("x.fa", text)) == text


@pytest.mark.parametrize("status", [429, 503])
def test_retry_after_is_obeyed_within_reason(web, pauses, status):
    url = web.put("x", b"text")
    web.faults = [(status, {"Retry-After": 7}), (status, {"Retry-After": "soon"})]
    assert content(url) == b"text"
    assert pauses == [7, 0]
    web.faults = [(status, {"Retry-After": 3600})]
    with pytest.raises(OSError, match=r"asks for a wait of \d+ s"):
        content(url)


@pytest.mark.parametrize("later", ["whole", "sizeless", "weak"])
def test_a_later_reply_may_take_another_form(web, blob, later):
    with dnacodecs.Archive(web.put("x.dnz", blob)) as archive:
        web.always = later
        assert fetch(archive) == REGION
    with dnacodecs.Archive(web.put("x.dnz", blob)) as archive:
        assert fetch(archive) == REGION


@pytest.mark.parametrize("later", ["whole", "sizeless", "weak"])
def test_a_replacement_shows_in_any_form(web, blob, later):
    with dnacodecs.Archive(web.put("x.dnz", blob)) as archive:
        web.always = later
        web.put("x.dnz", blob[::-1])
        with pytest.raises(OSError, match="replaced while it was open"):
            fetch(archive)


@pytest.mark.parametrize("fault", [None, "whole"])
@pytest.mark.parametrize("coding", ["gzip", "deflate", "br"])
def test_a_content_encoding_is_refused(web, fault, coding):
    web.coding, web.always = coding, fault
    with pytest.raises(OSError, match=f"Content-Encoding {coding}"):
        content(web.put("x.fa", gzip.compress(TEXT, 1)))


def test_a_label_on_stored_bytes_changes_nothing(web):
    web.coding, stored = "gzip", gzip.compress(TEXT, 1)
    assert content(web.put("x.fa.gz", stored)) == stored
    web.always = "whole"  # It may have been encoded on its way.
    with pytest.raises(OSError, match="Content-Encoding gzip"):
        content(web.put("x.fa.gz", gzip.compress(stored, 1)))
    web.coding = "utf-8"
    assert content(web.put("x.fa", TEXT)) == TEXT


def test_the_proxy_variables_are_followed(web, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    url = web.put("x", b"text")
    monkeypatch.setenv("http_proxy", web.address)  # A proxy is asked for the whole URL.
    assert content(url) == b"text"
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    assert content(url) == b"text"
    assert web.targets == [url, "/x"]


def test_a_signed_url_is_sent_as_it_is_written(web):
    target = "/a%2Fb%20c?sig=x%2Fy%2Bz%3D&to=%7Eme"
    web.put("a%2Fb%20c", b"text")
    assert content(web.address + target) == b"text"
    web.faults = [(302, {"Location": target})]
    assert content(web.address + "/moved here") == b"text"
    assert web.targets == [target, "/moved%20here", target]
