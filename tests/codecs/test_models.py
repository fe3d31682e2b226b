"""Models as plugins: the built-in ones, a stranger's, and faulty ones. The reads are simulated."""

import ast
import io
import os
import subprocess
import sys
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dnacodecs
from dnacodecs.codecs import registry
from dnacodecs.codecs.contract import MODEL_KINDS
from dnacodecs.codecs.levels import default_model
from dnacodecs.testing import ModelConformance, _file_for
from samples import ROOT

EXAMPLE = ROOT / "examples" / "dnz-markov"
READS = _file_for("qualities")
MODELS = registry.installed_models()

for _model in map(default_model, MODEL_KINDS):
    globals()[f"Test{_model.__name__}"] = type("Test", (ModelConformance,), {"model": _model})


class Deflate(dnacodecs.StreamModel):
    """Deflate, over the stream and all that its context gives, which decoding must find again."""

    name = "deflate"
    version = 7
    kinds = MODEL_KINDS
    effort = dnacodecs.Option(6, "zlib's level", low=0, high=9)

    def _known(self, size, context):
        known = [context.lengths()]
        known += [context.residues(0, size)] if context.residues else []
        known += [context.mate_names()] if context.mate_names else []
        check = zlib.crc32(b"".join(map(bytes, known))).to_bytes(4)
        for array in known:
            array[:] = 0
        return check

    def encode(self, data, context):
        return self._known(len(data), context) + zlib.compress(data, self.effort)

    def decode(self, payload, size, context):
        assert bytes(payload[:4]) == self._known(size, context)
        return zlib.decompress(payload[4:])


class Lossy(Deflate):
    """Changes its last byte."""

    def encode(self, data, context):
        data[-1] ^= 1
        return super().encode(data, context)


class TestDeflate(ModelConformance):
    model = Deflate


@pytest.fixture
def deflate():
    with MODELS.including(Deflate):
        yield dict.fromkeys(MODEL_KINDS, "deflate")


@pytest.mark.parametrize("kind", MODEL_KINDS)
def test_a_missing_model_is_named(kind):
    text = _file_for(kind)
    with MODELS.including(Deflate):
        archive = dnacodecs.compress(text, models={kind: "deflate"})
    needs = "needs model 'deflate', version 7: install the plugin"
    with pytest.raises(dnacodecs.UnsupportedError, match=needs):
        dnacodecs.decompress(archive)


@pytest.mark.parametrize("kind", MODEL_KINDS)
def test_a_faulty_model_costs_no_data(tmp_path, kind):
    text, models = _file_for(kind), {kind: "deflate"}
    with MODELS.including(Lossy):
        with pytest.raises(dnacodecs.PluginError, match=r"model deflate failed.*other bytes"):
            dnacodecs.compress_file(io.BytesIO(text), tmp_path / "a.dnz", models=models)
        assert not list(tmp_path.iterdir())
        with pytest.raises(dnacodecs.CorruptError):
            dnacodecs.decompress(dnacodecs.compress(text, models=models, verify=False))


def test_every_writer_takes_models(tmp_path, deflate):
    (source := tmp_path / "a.fq").write_bytes(READS)
    with ThreadPoolExecutor(1) as executor:
        dnacodecs.compress_file(source, tmp_path / "1.dnz", models=deflate, executor=executor)
        dnacodecs.pack(source, tmp_path / "2.dnz", models=deflate, executor=executor)
    with dnacodecs.open(tmp_path / "3.dnz", "wb", models=deflate) as file:
        file.write(READS)
    for path in tmp_path.glob("*.dnz"):
        assert path.read_bytes().count(b"\7deflate") == 2
        assert dnacodecs.decompress(path.read_bytes()) == READS


def test_second_mates_see_the_names_of_the_first(tmp_path, deflate):
    reads = b"".join(READS.replace(b"@run7", b"@run%d" % run) for run in range(9))
    files = {"a_1.fq": reads, "a_2.fq": reads.replace(b"/1\n", b"/2\n")}
    for name, text in files.items():
        (tmp_path / name).write_bytes(text)
    path = dnacodecs.pack([tmp_path / name for name in files], tmp_path / "a.dnz", models=deflate)
    assert path.read_bytes().count(b"\7deflate\x0f") == 1
    assert dnacodecs.decompress(path.read_bytes()) == b"".join(files.values())
    with dnacodecs.Collection(path) as collection:
        assert collection["a_2.fq"].header("run7.3").endswith("/2")


def test_regions_of_proteins_come_from_a_named_model(deflate):
    text = _file_for("residues")
    with dnacodecs.Archive(io.BytesIO(dnacodecs.compress(text, models=deflate))) as archive:
        assert archive.fetch("run7.199").encode() == text[-91:-1]


def test_a_region_decodes_only_its_part(deflate, monkeypatch):
    archive, whole = dnacodecs.compress(READS, models={"qualities": "deflate"}), Deflate.decode

    def decode_part(self, payload, size, context, at):
        return 64, whole(self, payload, size, context)[at - at % 64 :][:64]

    monkeypatch.setattr(Deflate, "decode_part", decode_part)
    monkeypatch.setattr(Deflate, "decode", None)
    with dnacodecs.Archive(io.BytesIO(archive)) as opened:
        assert opened.fetch_qualities("run7.199").encode() == READS[-200:-1]


@pytest.mark.parametrize("kind", MODEL_KINDS)
def test_what_a_model_declines_gets_the_default(deflate, monkeypatch, kind):
    monkeypatch.setattr(Deflate, "encode", lambda *_: None)
    text = _file_for(kind)
    assert dnacodecs.compress(text, models=deflate) == dnacodecs.compress(text)


def test_options_reach_the_model(deflate):
    stored = dnacodecs.compress(READS, options={"qualities.effort": "0"}, models=deflate)
    assert READS[-200:-1] in stored
    text = _file_for("text")
    assert dnacodecs.compress(text, 1, options={"text.level": 9}) != dnacodecs.compress(text, 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"models": {"quality": "zstd"}}, "one of names, qualities, residues, text, not 'quality'"),
        ({"models": {"qualities": "best"}}, "there is no model 'best'; there are alignment"),
        ({"models": {"qualities": "fields"}}, "model fields is for names, not qualities"),
        ({"models": "zstd"}, "must be a mapping"),
        ({"options": {"qualities.order": 1}}, "model contexts has no option 'order'"),
        ({"options": {"text.level": 10}}, "option level must be"),
    ],
)
def test_a_bad_choice_is_refused(settings, message):
    with pytest.raises(dnacodecs.OptionError, match=message):
        dnacodecs.compress(b"", **settings)


def test_the_conformance_suite_catches_a_faulty_model(monkeypatch):
    with pytest.raises(AssertionError, match="changed its input"):
        type("Suite", (ModelConformance,), {"model": Lossy})().test_survives_damaged_payloads()
    monkeypatch.setattr(Deflate, "decode", lambda _, payload, size, context: np.zeros(size, "u1"))
    with pytest.raises(AssertionError, match="other bytes"):
        TestDeflate().test_round_trips_with_a_default_decoder()


def test_models_use_only_public_names():
    packages = {default_model(kind).__module__.replace(".", "/") for kind in MODEL_KINDS}
    folders = [EXAMPLE, *(ROOT / "plugins" / package for package in packages)]
    public, used = set((ROOT / "tests" / "public_surface.txt").read_text().split()), set()
    for path in (path for folder in folders for path in folder.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "dnacodecs":
                used |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "mixing":
                used.add(f"dnacodecs.kernels.mixing.{node.attr}")
    assert used - public == {"dnacodecs.kernels.mixing"}


def test_the_example_model_installs_and_works(tmp_path):
    def python(*words, cwd=tmp_path):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output(
            [sys.executable, "-B", *words], cwd=cwd, env=environment, text=True
        )

    python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=EXAMPLE)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    listing = python("-m", "dnacodecs", "codecs")
    assert "markov (version 1; model of qualities; from dnz-markov)" in listing
    assert "contexts (version 1; model of qualities; default for qualities)" in listing
    (tmp_path / "a.fq").write_bytes(READS)
    python("-m", "dnacodecs", "--model", "qualities=markov", "-O", "qualities.order=2", "a.fq")
    assert b"\6markov\2\2" in (tmp_path / "a.fq.dnz").read_bytes()
    assert python("-m", "dnacodecs", "-dc", "a.fq.dnz") == READS.decode()
    (tmp_path / "test_markov.py").write_text((EXAMPLE / "test_markov.py").read_text())
    assert "5 passed" in python("-m", "pytest", "-q", "test_markov.py")
