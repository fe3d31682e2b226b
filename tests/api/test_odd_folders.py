"""Links, private folders and names that shadow each other, in folders and in tars."""

import gzip
import os
import stat
import tarfile
from pathlib import Path

import pytest

import dnacodecs
from samples import dna, fasta

ONE, TWO = fasta([dna(9000, 1)]), fasta([dna(9000, 2)])
ZIPPED = gzip.compress(TWO)


def make(files):
    """Bytes are a file, and a string is a symbolic link."""
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        os.symlink(content, name) if isinstance(content, str) else Path(name).write_bytes(content)


def tarred(*names):
    with tarfile.open("d.tar", "w") as bundle:
        for name in names:
            bundle.add(f"d/{name}", name)
    return "d.tar"


def unpacked(dnz, *words):
    assert dnz("unpack", "o.dnz", "-C", "back", *words)[0] == 0
    files = (path for path in Path("back").rglob("*") if not path.is_dir())
    return {path.relative_to("back").as_posix(): path.read_bytes() for path in files}


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@pytest.mark.parametrize("words", [[], ["--text"], ["--rm"]])
def test_replacing_a_shadowed_file_leaves_the_other(dnz, words):
    make({"d/x.fa": ONE, "d/x.fa.gz": gzip.compress(ONE), "x.fa.gz": ZIPPED})
    dnacodecs.pack("d", "o.dnz")
    assert dnz("pack", "--append", "--replace", *words, "-o", "o.dnz", "x.fa.gz")[0] == 0
    assert unpacked(dnz) == {"x.fa": ONE, "x.fa.gz": ZIPPED}


def test_an_exact_file_is_replaced_by_an_exact_one(dnz):
    make({"d/x.fa.gz": gzip.compress(ONE), "x.fa.gz": ZIPPED})
    dnacodecs.pack("d", "o.dnz", exact=True)
    dnacodecs.pack("x.fa.gz", "o.dnz", append=True, replace=True)
    assert unpacked(dnz) == {"x.fa.gz": ZIPPED}


def test_a_shadowed_file_stays_compressed_through_a_tar_and_another_collection(dnz):
    make({"d/x.fa": ONE, "d/x.fa.gz": ZIPPED})
    dnacodecs.pack(dnacodecs.pack(tarred("x.fa", "x.fa.gz"), "p.dnz"), "o.dnz", exact=False)
    assert unpacked(dnz) == {"x.fa": ONE, "x.fa.gz": ZIPPED}


@pytest.mark.parametrize("name", ["a.bak", "z.bak"])
def test_a_hard_link_keeps_its_own_bytes(dnz, name):
    make({"d/m.fa.gz": ZIPPED})
    os.link("d/m.fa.gz", f"d/{name}")
    dnacodecs.pack("d", "o.dnz")
    assert unpacked(dnz) == {"m.fa": TWO, name: ZIPPED}


def test_a_hard_link_in_a_tar_needs_the_recipe(dnz):
    make({"d/m.fa.gz": ZIPPED})
    os.link("d/m.fa.gz", "d/z.bak")
    with pytest.raises(dnacodecs.OptionError, match="use --exact"):
        dnacodecs.pack(tarred("m.fa.gz", "z.bak"), "o.dnz")
    dnacodecs.pack("d.tar", "o.dnz", exact=True)
    assert unpacked(dnz, "--text") == {"m.fa": TWO, "z.bak": ZIPPED}


@pytest.mark.parametrize("is_tar", [False, True])
def test_a_chain_of_links_follows_a_file_to_its_text(dnz, is_tar):
    links = {"d/via": "s", "d/a.fa.gz": "via/m.fa.gz", "d/b.fa.gz": "a.fa.gz", "d/c": "b.fa.gz"}
    make({"d/s/m.fa.gz": ZIPPED, **links})
    dnacodecs.pack(tarred(*os.listdir("d")) if is_tar else "d", "o.dnz")
    assert unpacked(dnz, "--text") == dict.fromkeys(["s/m.fa", "a.fa", "b.fa", "c"], TWO)
    assert os.readlink("back/c") == "b.fa"


def test_a_link_that_led_nowhere_is_not_given_a_target(dnz):
    make({"d/x.fa": ONE, "d/l.fa.gz": "x.fa.gz"})
    assert dnz("unpack", dnacodecs.pack("d", "o.dnz"), "-C", "back")[0] == 0
    assert os.readlink("back/l.fa.gz") == "x.fa.gz"


def test_a_link_without_its_file_comes_as_that_file(dnz):
    make({"d/a.fa": ONE, "d/b.fa": ONE, "d/l.fa": "a.fa"})
    dnacodecs.pack("d", "o.dnz")
    assert unpacked(dnz, "l.fa", "b.fa") == {"l.fa": ONE, "b.fa": ONE}


def test_a_link_through_a_linked_folder_follows_a_rename(dnz):
    make({"d/s/h.fa": ONE, "d/via": "s", "d/l.fa": "via/h.fa"})
    dnacodecs.repack(dnacodecs.pack("d", "o.dnz"), rename={"s/h.fa": "s/k.fa"})
    assert unpacked(dnz) == {"s/k.fa": ONE, "l.fa": ONE}


@pytest.mark.skipif(os.name == "nt", reason="such names are not allowed there")
@pytest.mark.parametrize("name", ["1:100-200.fa", "a\\b.fa"])
def test_a_link_to_an_odd_name(dnz, name):
    make({f"d/{name}": ONE, "d/l.fa": name})
    assert dnz("pack", "--rm", "-o", "o.dnz", "d")[0] == 0
    assert unpacked(dnz) == {name: ONE, "l.fa": ONE}


def test_empty_folders_do_not_replace_the_only_copy(dnz):
    make({"d/s/x.fa": ONE})
    assert dnz("pack", "--rm", "-o", "o.dnz", "d")[0] == 0
    assert "no files" in dnz("pack", "-f", "-o", "o.dnz", "d")[2]
    assert unpacked(dnz) == {"s/x.fa": ONE}


def test_no_archive_is_repacked_against_its_own_text(dnz):
    make({"ref.fa": ONE})
    dnacodecs.repack(dnacodecs.compress_file("ref.fa"), reference="ref.fa")
    os.remove("ref.fa")
    assert dnz("-dc", "ref.fa.dnz")[1] == ONE


def test_what_a_private_folder_hid_stays_hidden(dnz):
    make({"vault/x.fa": ONE, "e/l.fa": "../vault/x.fa", "d/s/x.fa": ONE})
    os.chmod("vault", 0o700), os.chmod("d/s", 0o700)
    for number, given in enumerate(["e", "d", tarred("s")]):
        assert mode_of(dnacodecs.pack(given, f"{number}.dnz")) & 0o077 == 0


@pytest.mark.parametrize("appends", [False, True])
def test_a_folder_that_comes_twice_is_as_private_as_either(dnz, appends):
    make({"d/s/x.fa": ONE, "e/s/y.fa": TWO})
    os.chmod("d/s", 0o700)
    for given in ["d", "e"] if appends else [["d", "e"]]:
        dnacodecs.pack(given, "o.dnz", append=appends)
    assert len(unpacked(dnz)) == 2 and mode_of("back/s") == 0o700


def test_folders_that_are_told_apart_keep_their_modes(dnz):
    make({"d/x.fa": ONE, "e/x.fa": TWO})
    os.chmod("d", 0o700)
    dnacodecs.pack(["d", "e"], "o.dnz")
    assert unpacked(dnz) == {"d/x.fa": ONE, "e/x.fa": TWO} and mode_of("back/d") == 0o700


def test_nothing_is_removed_if_a_folder_is_read_only(dnz, monkeypatch):
    make({"d/a.fa": ONE, "d/raw/b.fa": TWO})
    monkeypatch.setattr(os, "access", lambda path, mode: (path, mode) != ("d/raw", os.W_OK))
    assert "read-only" in dnz("pack", "--rm", "-o", "o.dnz", "d")[2]
    assert os.path.exists("d/a.fa") and not os.path.exists("o.dnz")


def test_no_name_promises_bytes_that_are_not_there(dnz):
    make({"x.fa.gz": ZIPPED})
    with pytest.raises(dnacodecs.OptionError, match="only the text"):
        dnacodecs.decompress_file(dnacodecs.compress_file("x.fa.gz"), "y.fa.gz", exact=True)
    dnacodecs.pack("x.fa.gz", "o.dnz", exact=True)
    with pytest.raises(dnacodecs.OptionError, match=r"end in \.gz"):
        dnacodecs.repack("o.dnz", rename={"x.fa.gz": "y.fa.xz"})


def test_a_removal_names_the_hard_link_that_still_has_the_file(dnz):
    make({"d/a.fa": ONE, "d/b.fa": TWO})
    os.link(dnacodecs.pack("d", "o.dnz"), "other.dnz")
    assert "another hard link" in dnz("repack", "o.dnz", "--remove", "a.fa")[2]
