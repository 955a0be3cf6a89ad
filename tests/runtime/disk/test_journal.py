import json
import math
import os
import signal
import struct
import subprocess
import sys
from contextlib import closing
from random import Random

import pytest

from agentd.errors import ConfigError, RunError
from agentd.query.step import Record
from agentd.runtime.disk.journal import Journal
from agentd.runtime.disk.records import encode_record, read_records
from tests.support.sites import Sites, scenario


def record(step, x=2.5, agent="1", reason=None):
    return Record(step, agent, "ok", {"q": -1.0}, {"x": x}, ("3",), reason)


@pytest.fixture
def site(tmp_path):
    """Has recorded steps 0 and 1, and has only the records to go by."""
    site = Sites(tmp_path, scenario("123"))["1"]
    site.program = site.load().program
    with opened(site) as journal:
        for step, x in enumerate([1.5, 2.5]):
            journal.spend(step)
            journal.append(record(step, x))
    (site.folder / "resume.dat").unlink()
    return site


def opened(site):
    return closing(Journal(site.folder, site.program))


def memory(site):
    with opened(site) as journal:
        return tuple(journal.memory)


def test_a_line_torn_at_any_byte_is_removed_and_its_step_stays_spent(site):
    first, second = site.records_path.read_bytes().splitlines(keepends=True)
    for length in range(len(second) - 1):
        site.records_path.write_bytes(first + second[:length])
        assert list(read_records(site.records_path)) == [record(0, 1.5)]
        assert memory(site) == ({"x": 1.5}, 0, 1)
        assert site.records_path.read_bytes() == first


@pytest.mark.parametrize("tail", [bytes(300), b'{"step": 2, ' + bytes(99), bytes(99) + b"1}\n"])
def test_blocks_that_a_power_cut_left_unwritten_are_removed(site, tail):
    whole = site.records_path.read_bytes()
    site.records_path.write_bytes(whole + tail)
    assert memory(site) == ({"x": 2.5}, 1, 1)
    assert site.records_path.read_bytes() == whole


@pytest.mark.parametrize(
    "edit",
    [bytes.rstrip, lambda text: text + b"\n \n", lambda text: text.replace(b"\n", b"\r\n")],
    ids=["no last newline", "blank lines", "CRLF"],
)
def test_records_saved_by_an_editor_go_on(site, edit):
    site.records_path.write_bytes(edit(site.records_path.read_bytes()))
    with opened(site) as journal:
        assert journal.memory.recorded == 1
        journal.append(record(2))
    assert [found.step for found in read_records(site.records_path)] == [0, 1, 2]


def test_a_very_long_last_record_is_found(site):
    with opened(site) as journal:
        journal.append(record(2, 3.0, reason="long " * 50_000))
    assert memory(site) == ({"x": 3.0}, 2, 1)


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        (lambda text: b"", "is empty, but this agent has run to step 1"),
        (lambda text: text + b"notes\n", "the last line is not a record"),
        (lambda text: text + b"notes", "the last line is not a record"),
        (lambda text: text.replace(b"\n", b"\r"), "the last line is not a record"),
        (lambda text: text.decode().encode("utf-16"), "the last line is not a record"),
        (lambda text: text.replace(b"2.5", b"NaN"), "the last line is not a record"),
        (lambda text: text.replace(b"2.5", b"3.5"), r"the recorded x.*3\.5.*\[1, 3\]"),
        (lambda text: text.replace(b"2.5", b"[2.5]"), "x has another length"),
        (lambda text: text.replace(b'"agent": "1"', b'"agent": "2"'), "is that of agent '2'"),
        (lambda text: text.replace(b'"format": 1', b'"format": 2').strip(), "a later release"),
    ],
)
def test_records_that_cannot_be_resumed_are_refused_and_left_alone(site, edit, complaint):
    content = edit(site.records_path.read_bytes())
    site.records_path.write_bytes(content)
    with pytest.raises(ConfigError, match=r"results\.jsonl.*" + complaint):
        memory(site)
    assert site.records_path.read_bytes() == content


def test_an_older_copy_of_the_records_is_noticed(site, caplog):
    older = site.records_path.read_bytes()
    with opened(site) as journal:
        journal.append(record(2, 3.0))
        journal.spend(3)
    site.records_path.write_bytes(older)
    (site.folder / "resume.dat").unlink()
    assert memory(site) == ({"x": 2.5}, 1, 3)
    assert "has lost its records after step 1" in caplog.text


KILLED_WAITING_FOR_THE_DISK = """
import os, signal, sys
from pathlib import Path
from agentd.config.folder import load_folder
from agentd.runtime.disk.journal import Journal
from agentd.runtime.disk.records import decode_record

folder = Path(sys.argv[1])
journal = Journal(folder, load_folder(folder).program)
journal.spend(2)
os.fdatasync = lambda _: signal.raise_signal(signal.SIGKILL)
journal.append(decode_record(sys.stdin.buffer.read()))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems wait for the disk otherwise")
def test_a_kill_as_a_record_goes_to_disk_and_then_a_move_repeat_no_step(site):
    command = [sys.executable, "-c", KILLED_WAITING_FOR_THE_DISK, site.folder]
    killed = subprocess.run(command, input=encode_record(record(2, 3.0)), check=False)
    assert killed.returncode == -signal.SIGKILL
    moved = site.records_path.rename(site.folder / "results.jsonl.1")
    assert [found.step for found in read_records(moved)] == [0, 1, 2]
    assert memory(site) == ({"x": 3.0}, 2, 2)
    assert site.records_path.read_bytes() == b""


@pytest.mark.parametrize("step", [2, 6], ids=["the next step", "after a gap"])
@pytest.mark.parametrize("kept", [0, 20], ids=["none of it", "its start"])
def test_a_record_that_reached_only_the_copy_is_put_back_once(site, kept, step, caplog):
    before = site.records_path.read_bytes()
    with opened(site) as journal:
        journal.spend(step)
        journal.append(record(step, 3.0))
    whole = site.records_path.read_bytes()
    site.records_path.write_bytes(whole[: len(before) + kept])
    assert memory(site) == memory(site) == ({"x": 3.0}, step, step)
    assert site.records_path.read_bytes() == whole
    assert caplog.text.count(f"lacked the record of step {step}") == 1


@pytest.mark.skipif(sys.platform != "linux", reason="other systems wait for the disk otherwise")
def test_a_record_that_the_disk_refuses_is_gone_from_the_copy_too(site, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    with opened(site) as journal, monkeypatch.context() as patches:
        journal.spend(2)
        site.records_path.unlink()
        patches.setattr(os, "fdatasync", fail)
        with pytest.raises(RunError, match=r"results\.jsonl: No space"):
            journal.append(record(2, 3.0))
    assert memory(site) == ({"x": 2.5}, 1, 2)
    assert site.records_path.read_bytes() == b""


def test_a_copy_that_is_torn_by_a_full_disk_costs_no_record(site, monkeypatch):
    def tear(file, data):
        file.write(data[:20])
        raise OSError(28, "No space left on device")

    with opened(site) as journal, monkeypatch.context() as patches:
        journal.spend(2)
        site.records_path.unlink()
        patches.setattr("agentd.runtime.disk.journal.write_all", tear)
        with pytest.raises(RunError, match=r"resume\.dat: No space"):
            journal.append(record(2, 3.0))
    assert memory(site) == ({"x": 3.0}, 2, 2)
    assert list(read_records(site.records_path)) == [record(2, 3.0)]


def test_starting_over_takes_both_files(site):
    site.records_path.unlink()
    with pytest.raises(ConfigError, match=r"is missing.*remove spent\.json too"):
        memory(site)
    (site.folder / "spent.json").unlink()
    assert memory(site) == ({"x": 1.125}, -1, -1)
    with opened(site) as journal:
        journal.spend(7)
    # Killed in its very first step, it has no record yet, and that is in order.
    assert memory(site) == ({"x": 1.125}, -1, 7)


@pytest.mark.parametrize(
    "content", ["{", "null", "[]", '{"format": 2, "spent": 1}', '{"format": 1, "spent": -9}']
)
def test_a_damaged_mark_is_refused_and_the_remedy_works(site, content):
    path = site.folder / "spent.json"
    path.write_text(content)
    with pytest.raises(ConfigError, match=r"spent\.json is damaged"):
        memory(site)
    path.write_text(json.dumps({"format": 1, "spent": 2}, indent=80))
    assert memory(site) == memory(site) == ({"x": 2.5}, 1, 2)


def test_the_files_are_private(site):
    memory(site)
    for name in ("results.jsonl", "spent.json", "resume.dat"):
        assert (site.folder / name).stat().st_mode & 0o777 == 0o600


def test_a_long_list_is_recorded_to_the_last_bit():
    drawn = struct.unpack("3000d", Random(0).randbytes(24_000))
    x = (0.0, -0.0, 5e-324, 1e22, 3.0, *filter(math.isfinite, drawn))
    line = encode_record(record(7, x))
    assert line.startswith(b'{"step": 7, "agent": "1", ')
    assert repr(json.loads(line)) == repr(record(7, x).to_json())
