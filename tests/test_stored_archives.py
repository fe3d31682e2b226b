"""Archives that a release wrote keep opening. They are never written again, only added to."""

import functools
import io
import itertools
import shutil
from collections import defaultdict

import numpy as np
import pytest

import dnacodecs
import reference_decoder
from dnacodecs.codecs import registry
from dnacodecs.container import block as kinds
from dnacodecs.container import chunks
from dnacodecs.container.block import MODELLED
from dnacodecs.container.links import read_links
from dnacodecs.container.sequential import read_windows
from dnacodecs.container.window import _STREAMS_OF, LINKS
from dnacodecs.errors import DnzError
from dnacodecs.kernels.varint import Cursor, varint
from dnacodecs.reads.decoder import ReadAlignments
from dnacodecs_plugins.names import forms as names
from dnacodecs_plugins.names.fields import MAX_COLUMNS
from dnacodecs_plugins.qualities import forms as qualities
from rlz.populations import Pipe
from samples import fasta_records
from stored_archives import FOLDER, MANIFEST, describe, sequences_of, sha256

REFERENCE = FOLDER / "v2" / "reference.fa"
COLLECTIONS = [name for name in MANIFEST if "files" in MANIFEST[name]]
SPECIFIED_CODECS = {"twobit", "repeat"}
#: The plain decoder takes seconds over each, and others have the same features.
TOO_SLOW = {"v1/blocks.dnz", "v2/reads-network-wide.dnz", "v2/placed-pairs-modelled.dnz"}
WITH_NAMED_MODELS = {"v3/annotated-mixed.dnz"}


@functools.cache
def windows_in(name):
    return list(read_windows(io.BytesIO((FOLDER / name).read_bytes())))


def reference_for(name):
    needs_one = any(w.links and w.links.scope.reference for w, _ in windows_in(name))
    return REFERENCE if needs_one else None


def test_the_manifest_lists_them_all():
    assert {path.relative_to(FOLDER).as_posix() for path in FOLDER.rglob("*.dnz")} == set(MANIFEST)


@pytest.mark.parametrize("name", MANIFEST)
def test_it_opens(name):
    assert describe(name) == MANIFEST[name]
    piped = io.BytesIO()
    source = Pipe((FOLDER / name).read_bytes())
    dnacodecs.decompress_file(source, piped, reference=reference_for(name))
    assert sha256(piped.getvalue()) == MANIFEST[name]["content"]


def assert_serves_regions(open_archive):
    """Regions come first in an archive just opened, so that nothing is decoded beforehand."""
    with open_archive() as archive:
        text, sequences = archive.read(), sequences_of(archive) or []
    with open_archive() as archive:
        for number in range(len(sequences))[:: -1 - len(sequences) // 5]:
            start, stop = len(sequences[number]) // 3, len(sequences[number]) // 2
            assert archive.fetch(number, start, stop) == sequences[number][start:stop]
        start, stop = len(text) // 3, len(text) // 2
        assert archive.read(start, stop) == text[start:stop]
    return text


@pytest.mark.parametrize("name", MANIFEST)
def test_it_opens_by_region(name):
    text = assert_serves_regions(lambda: dnacodecs.Archive(FOLDER / name))
    assert sha256(text) == MANIFEST[name]["content"]


@pytest.mark.parametrize("name", COLLECTIONS)
def test_its_files_open_by_name(name):
    for file, expected in MANIFEST[name]["files"].items():
        text = assert_serves_regions(functools.partial(dnacodecs.Archive, FOLDER / name / file))
        assert sha256(text) == expected


def test_a_collection_keeps_its_names():
    sizes = {"a.fa": 8, "empty": 0, "sub/b.fa": 404, "\N{GREEK SMALL LETTER ALPHA}.fa": 6}
    with dnacodecs.Collection(FOLDER / "v2/collection.dnz") as files:
        assert list(files.sizes.items()) == list(sizes.items())
        assert files["sub/b.fa"].fetch("b") == "GGCC" * 100


@pytest.mark.parametrize("name", ["v2/sample-on-fa.dnz", "v2/sample-on-dnz.dnz"])
@pytest.mark.parametrize("reference", ["reference.fa", "reference.fa.dnz"])
def test_a_reference_serves_in_either_form(name, reference, tmp_path):
    with dnacodecs.Archive(
        shutil.copy(FOLDER / name, tmp_path), reference=REFERENCE.with_name(reference)
    ) as archive:
        assert sha256(archive.read()) == MANIFEST[name]["content"]


@functools.cache
def decode_plainly(name):
    """The content's hash, and the parts of the format that were met."""
    residues = "".join(sequence for _, sequence in fasta_records(REFERENCE.read_bytes()))
    reference_decoder.seen.clear()
    text = reference_decoder.decode((FOLDER / name).read_bytes(), residues.encode())
    return sha256(text), set(reference_decoder.seen)


SPECIFIED = [
    name
    for name in MANIFEST
    if name not in TOO_SLOW | WITH_NAMED_MODELS
    and {window.codec_name for window, _ in windows_in(name) if window.bases} <= SPECIFIED_CODECS
]


@pytest.mark.parametrize("name", SPECIFIED)
def test_the_format_pages_still_describe_it(name):
    assert decode_plainly(name)[0] == MANIFEST[name]["content"]


def test_every_token_and_variant_is_stored():
    seen = set().union(*(decode_plainly(name)[1] for name in SPECIFIED))
    expected = {
        *(f"operation {number}" for number in range(11)),
        *(f"placements way {number}" for number in range(1, 8)),
        *(f"placements code {number}" for number in range(7)),
        *(f"placements step {number}" for number in range(4)),
        *(f"placements column {number}" for number in range(3)),
        *(f"note {number}" for number in (*range(8), *range(10, 15))),
        "solid stream",
        *("plain window in scope", "linked window in scope", "plain frames", "stepped names"),
        *("tables by bases", "tables by zones", "layout of reads", "mixed layout", "mixed runs"),
    }
    assert expected - seen == set()


def bits_of(flags):
    return {1 << at for at in range(flags.bit_length()) if flags >> at & 1}


def features_of(window, body):
    if window.bases:
        yield "codec", (window.codec_name, window.codec_version)
    if links := window.links:
        flags = (
            bool(links.scope.reference) | bool(links.mate_blocks) << 1 | links.has_first_mates << 2
        )
        flags |= (links.contigs is not None) << 4 | links.has_originals << 3
        yield from (("link flag", bit) for bit in bits_of(flags))
    for number, block in enumerate(window.blocks):
        yield from [("encoding", block.encoding), ("asides", block.has_comments)]
        yield from [("state", block.entry), ("problem", block.problem)]
        for kind, stream in block.streams.items():
            yield from [("stream", kind), ("method", stream.method)]
            if stream.method == MODELLED:
                first = window.part(body, (number, kind)).item(0)
                yield "modelled", kind
                yield kind, max(first, MAX_COLUMNS) if kind == kinds.NAMES else first
        if block.has_reads and window.is_linked(number):
            version, flags = window.part(body, (number, LINKS))[:2].tolist()
            yield "placements version", version
            yield from (("placements flag", bit) for bit in bits_of(flags))


@functools.cache
def stored():
    """For each feature, the values that some stored archive has."""
    found = defaultdict(set)
    for name in MANIFEST:
        blob = (FOLDER / name).read_bytes()
        found["header"].add(blob[: len(chunks.HEADER)])
        for _ in read_windows(io.BytesIO(blob), lambda chunk: found["chunk"].add(chunk.kind)):
            pass
        for feature, value in itertools.chain(*itertools.starmap(features_of, windows_in(name))):
            found[feature].add(value)
    return found


def known(values, read, refusal):
    """The values that today's code does not refuse in these words, whatever else it finds wrong.

    So a value that is added later is missed here, without anyone having to list it.
    """

    def is_known(value):
        try:
            read(value)
        except DnzError as error:
            return refusal not in str(error)
        return True

    return set(filter(is_known, values))


def array(*values):
    return np.array(values, np.uint8)


def test_every_codec_is_stored():
    installed = registry.installed()
    built_in = [installed.newest(name) for name in installed.names() if installed.is_built_in(name)]
    versions = {(codec.name, n + 1) for codec in built_in for n in range(codec.version)}
    assert versions - stored()["codec"] == set()


def test_every_kind_of_chunk_and_link_is_stored():
    def read_chunk(kind):
        chunks.read_prefix(Cursor(chunks.make_prefix(kind, b"", array()), "it").take, 0)

    def read_flag(bit):
        read_links(Cursor(varint(bit) + bytes(9), "it"), [])

    assert stored()["header"] == set(chunks.HEADERS)
    needed = known(range(256), read_chunk, "needs a newer") - set(range(ord("a"), ord("z") + 1))
    assert (needed | {chunks.FILES}) - stored()["chunk"] == {chunks.INDEX}
    assert stored()["link flag"] == known(bits_of(0xFFFF), read_flag, "not known")


def test_every_stream_and_method_is_stored():
    assert stored()["stream"] == set(range(len(kinds.STREAM_NAMES)))
    assert stored()["method"] == set(range(kinds.NAMED + 1))
    assert stored()["modelled"] == set(_STREAMS_OF[MODELLED])


def test_every_form_of_text_is_stored():
    assert stored()["state"] == set(range(kinds.IN_COMMENT + 1))
    assert stored()["problem"] == set(range(kinds.MIXED_ENCODINGS + 1))
    assert stored()["encoding"] == {kinds.BYTES, kinds.UTF16_LE, kinds.UTF16_BE}
    assert stored()["asides"] == {False, True}


def test_every_model_is_stored():
    none = np.empty(0, np.int64)
    forms = known(range(MAX_COLUMNS, 256), lambda n: names.decode(array(n), 9), "cannot have form")
    assert stored()[kinds.NAMES] == forms
    models = known(range(256), lambda n: qualities.decode(array(n), none), "does not exist")
    assert stored()[kinds.QUALITIES] == models
    versions = known(range(256), lambda n: ReadAlignments(array(n, 0, 0), none, 0), "later version")
    assert stored()["placements version"] == versions
    flags = known(bits_of(255), lambda n: ReadAlignments(array(1, n, 0), none, 0), "later version")
    assert stored()["placements flag"] == flags
