"""Archives that a release wrote keep opening. They are never written again, only added to."""

import functools
import io
import itertools
import json
import shutil
from collections import defaultdict

import numpy as np
import pytest

import dnacodecs
import reference_decoder
from dnacodecs.codecs import registry
from dnacodecs.codecs.contract import MODEL_KINDS
from dnacodecs.codecs.levels import default_model
from dnacodecs.container import block as kinds
from dnacodecs.container import chunks
from dnacodecs.container.block import MODELLED
from dnacodecs.container.links import read_links
from dnacodecs.container.sequential import read_windows
from dnacodecs.container.window import _STREAMS_OF, LINKS
from dnacodecs.deflate.presets import PRESETS
from dnacodecs.errors import DnzError
from dnacodecs.kernels.varint import Cursor, varint
from dnacodecs.reads.decoder import ReadAlignments
from dnacodecs_plugins.names import forms as names
from dnacodecs_plugins.names.fields import MAX_COLUMNS
from dnacodecs_plugins.qualities import forms as qualities
from reference_decoder import parity
from reference_decoder.files import FILE, HARD_LINK, SYMLINK
from rlz.populations import Pipe
from samples import dna, fasta, fasta_records, fastq
from stored_archives import FOLDER, MANIFEST, describe, sequences_of, sha256, tree_of

REFERENCE = FOLDER / "v2" / "reference.fa"
COLLECTIONS = [name for name in MANIFEST if "files" in MANIFEST[name]]
SPECIFIED_CODECS = {"twobit", "repeat"}
#: The plain decoder takes seconds over each, and others have the same features.
TOO_SLOW = {"v1/blocks.dnz", "v2/reads-network-wide.dnz", "v2/placed-pairs-modelled.dnz"}
#: For some collections, what `tree_of` gave for the folder that was packed.
FOLDERS = json.loads((FOLDER / "folders.json").read_text())
#: Its first member does not tell the reader of a pipe to keep what comes.
NOT_FOR_PIPES = "v3/appended-to-version-2.dnz"
ODD_GZIP_SHA256 = "9f54f936923a906664091c615c4017f770ce4e925799c618018bb9137e859d15"


@functools.cache
def windows_in(name):
    return list(read_windows(io.BytesIO((FOLDER / name).read_bytes())))


def reference_for(name):
    needs_one = any(w.links and w.links.scope.reference for w, _ in windows_in(name))
    return (FOLDER / name).with_name(REFERENCE.name) if needs_one else None


def test_the_manifest_lists_them_all():
    assert {path.relative_to(FOLDER).as_posix() for path in FOLDER.rglob("*.dnz")} == set(MANIFEST)


@pytest.mark.parametrize("name", MANIFEST)
def test_it_opens(name):
    assert describe(name) == MANIFEST[name]
    if name == NOT_FOR_PIPES:
        return
    piped, source = io.BytesIO(), Pipe((FOLDER / name).read_bytes())
    dnacodecs.decompress_file(source, piped, reference=reference_for(name))
    assert sha256(piped.getvalue()) == MANIFEST[name]["content"]


def test_a_pipe_is_refused_where_the_order_changes_until_it_is_repacked(tmp_path):
    with pytest.raises(dnacodecs.OptionError, match="repack it"):
        dnacodecs.decompress_file(Pipe((FOLDER / NOT_FOR_PIPES).read_bytes()), io.BytesIO())
    again, piped = dnacodecs.repack(FOLDER / NOT_FOR_PIPES, tmp_path / "again.dnz"), io.BytesIO()
    dnacodecs.decompress_file(Pipe(again.read_bytes()), piped)
    assert sha256(piped.getvalue()) == MANIFEST[NOT_FOR_PIPES]["content"]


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


def test_a_rearranged_reference_serves(tmp_path):
    name = "v3/on-reference-by-turns.dnz"
    contigs = [bases.encode() for _, bases in fasta_records(reference_for(name).read_bytes())]
    (tmp_path / "other.fa").write_bytes(fasta(contigs[::-1]))
    text = dnacodecs.decompress((FOLDER / name).read_bytes(), reference=tmp_path / "other.fa")
    assert sha256(text) == MANIFEST[name]["content"]


@pytest.mark.parametrize("name", FOLDERS)
def test_it_unpacks_as_it_was_packed(name, tmp_path, dnz):
    assert dnz("unpack", str(FOLDER / name), "-C", str(tmp_path / "back"))[0] == 0
    assert tree_of(tmp_path / "back") == FOLDERS[name]


@pytest.mark.filterwarnings("ignore:.*after the last")
def test_a_lone_recipe_gives_its_file():
    name, made = "v3/recipe-odd.dnz", io.BytesIO()
    dnacodecs.decompress_file(FOLDER / name, made, exact=True)
    [(entry, original)] = decode_plainly(name)[0].items()
    assert sha256(made.getvalue()) == sha256(original) == ODD_GZIP_SHA256
    assert entry.suffix == b".gz"


@pytest.mark.parametrize("name", ["v3/parity.dnz", "v3/folder.dnz"])
def test_its_parity_still_mends_it(name, tmp_path):
    blob, path = (FOLDER / name).read_bytes(), tmp_path / "damaged.dnz"
    damaged = bytearray(blob[200:-2000])
    at = damaged.rindex(b"\x89DNZ\2") - 300
    damaged[at : at + 400] = bytes(400)
    path.write_bytes(damaged)
    dnacodecs.repair(path)
    assert path.read_bytes() == parity.repaired(bytes(damaged)) == blob


@pytest.mark.parametrize("name", [name for name in MANIFEST if name < "v3"])
def test_an_old_one_is_added_to_and_repacked(name, tmp_path):
    path, reference = shutil.copy(FOLDER / name, tmp_path), reference_for(name)
    with dnacodecs.open(path, "rb", reference=reference) as file:
        text = file.read()
    genome = text if text.startswith(b">") else fasta([dna(900)])
    for new, added in ("new.fa", genome + b"\n"), ("new.fq", fastq([dna(90), dna(90, 1)])):
        if name in COLLECTIONS:
            (tmp_path / new).write_bytes(added)
            dnacodecs.pack(tmp_path / new, path, append=True)
        else:
            with dnacodecs.open(path, "ab", reference=reference) as file:
                file.write(added)
        text += added
    again = dnacodecs.repack(path, tmp_path / "again.dnz", 2, reference=reference)
    for archive in path, again:
        with dnacodecs.open(archive, "rb", reference=reference) as file:
            assert file.read() == text


@functools.cache
def decode_plainly(name):
    """The bytes that each entry had, and the parts of the format that were met."""
    reference = reference_for(name)
    residues = "".join(s for _, s in fasta_records(reference.read_bytes())) if reference else ""
    reference_decoder.seen.clear()
    entries = reference_decoder.entries_of((FOLDER / name).read_bytes(), residues.encode())
    return {entry: entry.original for entry in entries}, set(reference_decoder.seen)


SPECIFIED = [
    name
    for name in MANIFEST
    if name not in TOO_SLOW
    and {window.codec_name for window, _ in windows_in(name) if window.bases} <= SPECIFIED_CODECS
]


@pytest.mark.parametrize("name", SPECIFIED)
def test_the_format_pages_still_describe_it(name):
    texts = {entry.name: entry.text for entry in decode_plainly(name)[0] if entry.text is not None}
    assert sha256(b"".join(texts.values())) == MANIFEST[name]["content"]
    files = {name.decode(): sha256(text) for name, text in texts.items() if name}
    assert files == MANIFEST[name].get("files", {})


@pytest.mark.parametrize("name", FOLDERS)
def test_the_format_pages_describe_its_folder(name):
    tree = {}
    for entry, original in decode_plainly(name)[0].items():
        if entry.kind in (SYMLINK, HARD_LINK):
            found = [
                "symbolic link" if entry.kind == SYMLINK else "hard link",
                entry.target.decode(),
            ]
        elif entry.kind == FILE:
            found = ["file", entry.mode, entry.mtime, sha256(original)]
        else:
            found = ["folder", entry.mode, entry.mtime]
        tree[entry.own_name.decode()] = found
    assert tree == FOLDERS[name]


def seen_in(names):
    return set().union(*(decode_plainly(name)[1] for name in names))


def test_every_token_and_variant_is_stored():
    expected = {
        *(f"operation {number}" for number in range(11)),
        *(f"placements way {number}" for number in range(1, 8)),
        *(f"placements code {number}" for number in range(7)),
        *(f"placements step {number}" for number in range(4)),
        *(f"placements column {number}" for number in range(3)),
        *("plain window in scope", "linked window in scope", "plain frames", "stepped names"),
        *("tables by bases", "tables by zones", "layout of reads", "mixed layout", "mixed runs"),
    }
    assert expected - seen_in(SPECIFIED) == set()


def test_all_that_version_3_adds_is_stored():
    expected = {
        *(f"entry kind {kind}" for kind in (1, 2, 4, 5, 7)),
        *("text of an earlier member", "member without a table", "recipe of a lone file"),
        *(f"preset {name}" for name in PRESETS),
        *(f"part flag {1 << bit}" for bit in range(5)),
        *("block kind 0", "block kind 2", "block kind 4", "block flag 8", "block flag 16"),
        *("a member goes on", "fresh span", "refill"),
        *("syntax 3", "syntax 4", "syntax 5", "line end 0", "line end 1"),
        *(f"note {number}" for number in (*range(8), *range(9, 15))),
        *(f"word {kind}" for kind in range(4)),
        *(f"frame {frame}" for frame in range(3)),
        # Codes 11 and 28 have the amino acids of 1 and 27.
        *(f"genetic code {n}" for n in (*range(1, 7), 9, 10, *range(12, 17), *range(21, 28))),
        *(f"genetic code {number}" for number in range(29, 34)),
        *(f"solid stream {k} by method 1" for k in (0, 1, 7, 9, 10)),
        *(f"solid stream {k} by method 3" for k in (1, 7, 9, 10)),
        *(f"model lzma of stream {k}" for k in (1, 7, 8, 9)),
        *("model textmix of stream 1", "model textmix of stream 10"),
        *("protein as guessed", "protein digit 0", "protein digit 1", "protein other byte"),
        *("linked window passed over", "plain window passed over"),
        *(f"stretch of {count} contigs" for count in range(3)),
        *("reads as FASTA", "partners", "patch anchor 2", "chain of 3 mate blocks"),
        *("clipped start", "clipped end", "later segment"),
        *("trimmed stream 7", "trimmed stream 8", "patched reads", "new values"),
    }
    names = [name for name in MANIFEST if name.startswith("v3/")]
    assert set(names) <= set(SPECIFIED)
    assert expected - seen_in(names) == set()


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
    skippable = {chunks.FILES, chunks.ENTRIES, chunks.RECIPES, chunks.PARITY}
    assert (needed | skippable) - stored()["chunk"] == {chunks.INDEX}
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
    models = registry.installed_models()
    named = {name for name in models.names() if models.is_built_in(name)}
    named -= {default_model(kind).name for kind in MODEL_KINDS}
    assert {f"model {name}" for name in named} - seen_in(SPECIFIED) == set()
    none = np.empty(0, np.int64)
    forms = known(range(MAX_COLUMNS, 256), lambda n: names.decode(array(n), 9), "cannot have form")
    assert stored()[kinds.NAMES] == forms
    models = known(range(256), lambda n: qualities.decode(array(n), none), "does not exist")
    assert stored()[kinds.QUALITIES] == models
    versions = known(range(256), lambda n: ReadAlignments(array(n, 0, 0), none, 0), "later version")
    assert stored()["placements version"] == versions
    flags = known(bits_of(255), lambda n: ReadAlignments(array(1, n, 0), none, 0), "later version")
    assert stored()["placements flag"] == flags
