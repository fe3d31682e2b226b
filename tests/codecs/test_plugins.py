"""The plugin kit, as a stranger would use it."""

import io
import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import dnacodecs
from collection_samples import ANCESTOR, strains, write
from dnacodecs.codecs import registry
from dnacodecs.codecs.registry import EntryPoint, Registry
from dnacodecs.kernels import kernel
from dnacodecs.testing import CodecConformance
from samples import LAMBDA, ROOT, dna, fasta

EXAMPLE = ROOT / "examples" / "dnz-runs"
TEXT = fasta([dna(500)])

for _name in registry.installed().names():
    if registry.installed().is_built_in(_name):
        _codec = registry.installed().newest(_name)
        globals()[f"Test{_codec.__name__}"] = type("Test", (CodecConformance,), {"codec": _codec})


class Bytes(dnacodecs.Codec):
    """A base to a byte."""

    name = "bytes"
    ratio = dnacodecs.Option(0.5, "unused", low=0.0, high=1.0)
    style = dnacodecs.Option("plain", "unused", choices=["plain", "fancy"])
    loud = dnacodecs.Option(False, "unused")

    def encode(self, bases):
        return bases.tobytes()

    def decode(self, payload, count):
        return np.frombuffer(payload, np.uint8)


class Forgetful(Bytes):
    """Loses its last base."""

    def encode(self, bases):
        bases[-1:] ^= 1
        return bases.tobytes()


@dnacodecs.hookimpl
def dnacodecs_codecs():
    return [Bytes]


def test_options_are_converted_and_checked():
    codec = Bytes(ratio="0.25", loud="true", window="2M")
    assert (codec.ratio, codec.loud, codec.style, codec.window) == (0.25, True, "plain", 2 << 20)
    for bad in ({"ratio": "nan"}, {"ratio": 2}, {"style": "odd"}, {"loud": 1}, {"window": True}):
        with pytest.raises(dnacodecs.OptionError, match=f"option {next(iter(bad))} must be"):
            Bytes(**bad)


def test_a_faulty_codec_costs_no_data(tmp_path):
    with registry.installed().including(Forgetful):
        with pytest.raises(dnacodecs.PluginError, match="decodes to other bases"):
            dnacodecs.compress_file(io.BytesIO(TEXT), tmp_path / "a.dnz", codec="bytes")
        assert not list(tmp_path.iterdir())
        unchecked = dnacodecs.compress(TEXT, codec="bytes", verify=False)
        with pytest.raises(dnacodecs.CorruptError, match="hash"):
            dnacodecs.decompress(unchecked)
    with pytest.raises(dnacodecs.UnsupportedError, match="codec 'bytes', version 1"):
        dnacodecs.decompress(unchecked)


def test_a_broken_installation_is_not_called_damage(monkeypatch):
    @kernel
    def allocates(count: int) -> int:
        return len([0] * count)

    with registry.installed().including(Bytes):
        archive = dnacodecs.compress(TEXT, codec="bytes")
        for decode in (lambda *_: __import__("missing"), lambda *_: allocates(1)):
            monkeypatch.setattr(Bytes, "decode", decode)
            with pytest.raises(
                dnacodecs.DnzError, match=r"not installed|does not compile"
            ) as caught:
                dnacodecs.decompress(archive)
            assert not isinstance(caught.value, dnacodecs.CorruptError)


def test_in_a_collection_a_codec_is_given_only_what_is_new(tmp_path):
    *first, last = write(files := strains(4), tmp_path)
    with registry.installed().including(Bytes):
        path = dnacodecs.pack(first, tmp_path / "all.dnz", codec="bytes")
        dnacodecs.pack(last, path, codec="bytes", append=True)
        assert {name: file.read() for name, file in dnacodecs.Collection(path).items()} == files
    assert len(ANCESTOR) < path.stat().st_size < 1.1 * len(ANCESTOR)


def test_a_codec_is_had_by_name():
    with registry.installed().including(Bytes):
        assert dnacodecs.get_codec("bytes") is dnacodecs.get_codec("bytes", 1) is Bytes
        with pytest.raises(dnacodecs.UnsupportedError, match="codec 'bytes', version 2"):
            dnacodecs.get_codec("bytes", 2)
    with pytest.raises(dnacodecs.OptionError, match="no codec 'bytes'"):
        dnacodecs.get_codec("bytes")


def test_the_lack_of_a_wrapped_codec_is_not_called_damage(monkeypatch):
    with registry.installed().including(Bytes):
        archive = dnacodecs.compress(TEXT, codec="bytes")
        monkeypatch.setattr(Bytes, "decode", lambda *_: dnacodecs.get_codec("inner", 1))
        with pytest.raises(dnacodecs.UnsupportedError, match="needs codec 'inner'"):
            dnacodecs.decompress(archive)


def test_the_conformance_suite_catches_a_faulty_codec():
    suite = type("Suite", (CodecConformance,), {"codec": Forgetful})()
    with pytest.raises(AssertionError, match="changed its input"):
        suite.test_round_trips_with_a_default_decoder()


def test_a_broken_plugin_stops_no_other(monkeypatch):
    monkeypatch.setitem(sys.modules, "mine", sys.modules[__name__])
    found = Registry(
        [EntryPoint("broken", "no_such_module"), EntryPoint("good", "mine")], dnacodecs.Codec
    )
    assert found.newest("bytes") is Bytes
    with pytest.raises(dnacodecs.UnsupportedError, match=r"no_such_module \(from broken\) failed"):
        found.decoder("other", 1)


def test_a_clash_names_both_plugins(monkeypatch):
    monkeypatch.setitem(sys.modules, "mine", sys.modules[__name__])
    found = Registry([EntryPoint("first", "mine"), EntryPoint("second", "mine")], dnacodecs.Codec)
    with pytest.raises(dnacodecs.PluginError, match=r"from first.*from second"):
        found.decoder("bytes", 1)


def test_the_quick_scan_finds_what_importlib_finds():
    from importlib.metadata import entry_points

    expected = {(point.dist.name, point.value) for point in entry_points(group="dnacodecs")}
    assert set(registry._scan_folders()) == expected


def test_the_example_plugin_installs_and_works(tmp_path):
    assert len((EXAMPLE / "dnz_runs.py").read_text().splitlines()) < 60

    def python(*words, cwd=tmp_path):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output(
            [sys.executable, "-B", *words], cwd=cwd, env=environment, text=True
        )

    python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=EXAMPLE)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    assert "runs (version 1; from dnz-runs)" in python("-m", "dnacodecs", "codecs")
    python("-m", "dnacodecs", "--codec", "runs", "-O", "preset=1", LAMBDA, "-o", "a.dnz")
    read = "import dnacodecs; from Bio import SeqIO; print(len(SeqIO.read('a.dnz', 'fasta')))"
    assert python("-c", read) == "48502\n"
    (tmp_path / "test_runs.py").write_text((EXAMPLE / "test_runs.py").read_text())
    assert "5 passed" in python("-m", "pytest", "-q", "test_runs.py")
