"""`dnz run`, with small standard programs as the commands."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

import dnacodecs
from dnacodecs.cli import main
from integrations.twins import damage, genome, store

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it runs POSIX programs")
both_ways = pytest.mark.parametrize("mode", [[], ["--stream"]], ids=["files", "pipes"])
TEXT = genome(lengths=[("a", 300_000), ("b", 10)])


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """The temporary folder, which every test must leave empty."""
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.chdir(tmp_path)
    store(tmp_path, TEXT, window=50_000)
    yield folder
    wait_until(lambda: not any(folder.iterdir()))


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")


def script(mode, text, *arguments):
    return main(["run", *mode, "-1", "--", "sh", "-c", text, "sh", *arguments])


@both_ways
def test_inputs_and_outputs(mode):
    assert script(mode, 'cat "$1" "${2#--in=}" > "$3"', "x.fa.dnz", "--in=x.fa.dnz", "o b.dnz") == 0
    assert dnacodecs.decompress(Path("o b.dnz").read_bytes()) == TEXT + TEXT


def test_an_input_is_private_keeps_its_name_and_has_its_index(capfd):
    assert script([], 'cat "$1.fai"; basename "$1"; ls -ld "${1%/*/*}"', "x.fa.dnz") == 0
    index = b"".join(dnacodecs.Archive("x.fa.dnz").fai()).decode()
    assert capfd.readouterr().out.startswith(f"{index}x.fa\ndrwx------")


def test_other_words_reach_the_command_as_they_are(capfd):
    words = ["$HOME; `id` *", "--", "-T", "--stream", "x.fa", ".dnz"]
    assert main(["run", "printf", "%s\n", *words]) == 0
    assert capfd.readouterr().out.splitlines() == words


@both_ways
def test_a_failure_passes_through_and_keeps_no_output(mode, capfd):
    assert script(mode, 'echo x > "$2"; exit 7', "x.fa.dnz", "out.dnz") == 7
    assert script(mode, 'echo x > "$1"; kill -TERM $$', "out.dnz") == 128 + signal.SIGTERM
    assert main(["run", *mode, "--", "./missing", "x.fa.dnz"]) == 127
    assert main(["run", *mode, "--", "./x.fa"]) == 126
    assert script(mode, "echo ran", "nowhere/out.dnz") == 1
    assert not Path("out.dnz").exists() and not capfd.readouterr().out


@both_ways
def test_a_damaged_input_fails_the_run(mode, capfd):
    damage("x.fa.dnz")
    assert script(mode, 'trap "" TERM; cat "$1" > "$2"', "x.fa.dnz", "out.dnz") == 1
    assert capfd.readouterr().err.startswith("dnz: x.fa.dnz: ")
    assert not Path("out.dnz").exists()


@both_ways
def test_writing_to_an_input_is_not_lost_in_silence(mode, capfd):
    assert script(mode, 'echo new > "$1"', "x.fa.dnz") == 1
    assert "remove it first" in capfd.readouterr().err
    assert dnacodecs.decompress(Path("x.fa.dnz").read_bytes()) == TEXT


def test_a_pipe_may_be_read_in_part_or_not_at_all_but_not_twice(capfd):
    assert script(["--stream"], 'test -p "$1" && head -n 1 "$1"', "x.fa.dnz", "x.fa.dnz") == 0
    assert capfd.readouterr().out == ">a note\n"
    assert script(["--stream"], 'wc "$1"; exec wc "$1"', "x.fa.dnz") == 1
    assert "opened it twice" in capfd.readouterr().err


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_signals_reach_the_command_and_the_copies_still_go(number):
    waits = 'trap "exit 42" TERM INT; touch ready; while test -e "$1"; do sleep 0.02; done'
    command = [sys.executable, "-m", "dnacodecs", "run", "--", "sh", "-c", waits, "sh", "x.fa.dnz"]
    # A background job inherits an ignored SIGINT, unless its parent has a handler.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, start_new_session=True) as process:
        signal.signal(signal.SIGINT, previous)
        wait_until(Path("ready").exists)
        process.send_signal(number)
        assert process.wait(30) == (-number if number == signal.SIGKILL else 42)
