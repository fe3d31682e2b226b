"""Archives that a release wrote keep opening. They are never written again, only added to."""

import hashlib
import json
from pathlib import Path

import pytest

import dnacodecs
import reference_decoder
from dnacodecs.codecs import registry
from dnacodecs.container.sequential import read_windows
from dnacodecs.streams.storing import MODELLED
from dnacodecs.text import block as kinds

FOLDER = Path(__file__).with_name("stored")
#: For each archive, the SHA-256 of itself, of its content, and of its sequences joined by newlines.
MANIFEST = json.loads((FOLDER / "manifest.json").read_text())


def sha256(data):
    return hashlib.sha256(data).hexdigest()


@pytest.mark.parametrize("name", MANIFEST)
def test_it_opens(name):
    blob, expected = (FOLDER / name).read_bytes(), MANIFEST[name]
    assert sha256(blob) == expected["archive"]
    assert sha256(dnacodecs.decompress(blob)) == expected["content"]
    with dnacodecs.Archive(FOLDER / name, cache_size=0) as archive:
        try:
            found = sha256("\n".join(map(archive.fetch, range(len(archive)))).encode("latin-1"))
        except dnacodecs.NoRecordsError:
            found = None
    assert found == expected["sequences"]


@pytest.mark.parametrize("name", [f"v1/level{level}.dnz" for level in range(1, 7)])
def test_the_format_pages_still_describe_it(name):
    assert (
        sha256(reference_decoder.decode((FOLDER / name).read_bytes())) == MANIFEST[name]["content"]
    )


def test_a_collection_keeps_its_names():
    sizes = {"a.fa": 8, "empty": 0, "sub/b.fa": 404, "\N{GREEK SMALL LETTER ALPHA}.fa": 6}
    with dnacodecs.Collection(FOLDER / "v2/collection.dnz") as files:
        assert list(files.sizes.items()) == list(sizes.items())
        assert files["sub/b.fa"].fetch("b") == "GGCC" * 100


def test_every_codec_stream_and_method_is_stored():
    windows = []
    for name in MANIFEST:
        with (FOLDER / name).open("rb") as file:
            windows += [window for window, _ in read_windows(file)]
    installed = registry.installed()
    built_in = [installed.newest(name) for name in installed.names() if installed.is_built_in(name)]
    stored = {(window.codec_name, window.codec_version) for window in windows if window.bases}
    assert stored >= {(codec.name, codec.version) for codec in built_in}
    streams = [
        item for window in windows for block in window.blocks for item in block.streams.items()
    ]
    assert {kind for kind, _ in streams} == set(range(len(kinds.STREAM_NAMES)))
    modelled = {kind for kind, stream in streams if stream.method == MODELLED}
    assert modelled == {kinds.LAYOUT, kinds.NAMES, kinds.GAPS, kinds.RESIDUES, kinds.QUALITIES}
