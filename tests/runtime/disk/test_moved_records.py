"""What a restart needs does not depend on where results.jsonl goes."""

import gzip
import json
import shutil
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest

from agentd.errors import ConfigError
from agentd.query.step import Record
from agentd.report.plot.history import read_history
from agentd.runtime.disk import files
from agentd.runtime.disk.journal import Journal
from tests.support.commands import agentd
from tests.support.sites import Sites, scenario


@pytest.fixture
def site(tmp_path):
    return Sites(tmp_path, scenario("123", extra="1.state.limit = 5"))["1"]


def opened(site):
    folder = site.load()
    return closing(Journal(folder.path, folder.program, folder.rotate))


def take(journal, steps):
    for step in steps:
        journal.spend(step)
        journal.append(Record(step, "1", "ok", {}, {"x": 2 + step / 128, "limit": 5.0}, ()))


def memory(site):
    with opened(site) as journal:
        return journal.memory.state["x"], journal.memory.recorded


def replace_with_first_line(path):
    first = path.read_bytes().splitlines()[0]
    path.unlink()
    path.write_bytes(first)


MOVES = {
    "moved": (lambda path: path.rename(f"{path}.1"), []),
    "removed": (lambda path: path.unlink(), []),
    "emptied": (lambda path: path.write_bytes(b""), []),
    "replaced": (replace_with_first_line, [0]),
}


@pytest.mark.parametrize(("move", "left"), MOVES.values(), ids=MOVES)
def test_the_daemon_follows_the_name_and_resumes_whenever_it_is_stopped(site, move, left):
    with opened(site) as journal:
        take(journal, range(3))
        move(site.records_path)
        take(journal, [3, 4])
        assert [record["step"] for record in site.records()] == [*left, 3, 4]
        move(site.records_path)
    assert memory(site) == memory(site) == (2 + 4 / 128, 4)


def test_a_torn_copy_is_never_believed(site):
    with opened(site) as journal:
        take(journal, [0, 1])
    copy = site.folder / "resume.dat"
    copy.write_bytes(copy.read_bytes().replace(b'"step": 1', b'"step": 7'))
    assert memory(site) == (2 + 1 / 128, 1)


@pytest.mark.parametrize("mark", [None, {"format": 1, "spent": -1, "recorded": -1}])
def test_the_copy_does_not_outlive_starting_over_by_either_release(site, mark):
    with opened(site) as journal:
        take(journal, [0, 1])
    site.records_path.unlink()
    (site.folder / "spent.json").write_text(json.dumps(mark) if mark else "")
    assert memory(site) == memory(site) == (1.125, -1)


def test_rotation_bounds_the_disk_and_plot_reads_across_the_parts(site):
    site.edit("agent.toml", "\nname =", "\nrotate = { megabytes = 0.001, keep = 11 }\nname =")
    with opened(site) as journal:
        take(journal, range(120))
    parts = sorted(site.folder.glob("results.jsonl*"))
    assert {part.suffix for part in parts} == {".jsonl", *(f".{n}" for n in range(1, 12))}
    assert all(0 < part.stat().st_size <= 1000 for part in parts)
    kept = sum(part.read_bytes().count(b"\n") for part in parts)
    with gzip.open(f"{parts[2]}.gz", "wb") as packed:
        packed.write(parts[2].read_bytes())
    parts[2].unlink()
    shutil.move(parts[3], site.folder / "results.jsonl-20260101")
    assert read_history(site.folder).agents["1"].recorded == [range(120 - kept, 120)]
    assert memory(site) == (2 + 119 / 128, 119)


@pytest.mark.parametrize("table", ["{ megabytes = 0 }", "{ keep = 0 }", "{ size = 1 }", "true"])
def test_a_wrong_rotation_is_refused(site, table):
    site.edit("agent.toml", "\nname =", f"\nrotate = {table}\nname =")
    with pytest.raises(ConfigError, match="rotate"):
        site.load()


def test_the_file_wins_for_a_state_with_no_update_and_the_records_for_the_rest(site):
    with opened(site) as journal:
        take(journal, [0])
    site.edit("agent.toml", "limit = 5", "limit = 7")
    site.edit("agent.toml", "x = 1.125", "x = 1.5")
    with opened(site) as journal:
        assert journal.memory.state == {"x": 2, "limit": 7}


def test_check_refuses_what_run_would_and_writes_nothing(site):
    with opened(site) as journal:
        take(journal, [0])
    site.edit("network.toml", "x = [1.0, 3.0]", "x = [1.0, 1.5]")
    before = {path: path.read_bytes() for path in site.folder.iterdir()}
    refusal = agentd("check", site.folder, status=2).stderr
    assert {path: path.read_bytes() for path in site.folder.iterdir()} == before
    assert "the recorded x is 2.0, outside its bounds" in refusal
    assert agentd("run", site.folder, status=2).stderr.endswith(refusal)


def test_on_macos_a_write_goes_past_the_drives_cache(tmp_path, monkeypatch):
    calls = []
    fcntl = SimpleNamespace(F_FULLFSYNC=51, fcntl=lambda _, command: calls.append(command))
    monkeypatch.setitem(sys.modules, "fcntl", fcntl)
    monkeypatch.setattr(files, "sys", SimpleNamespace(platform="darwin"))
    files.replace_file(tmp_path / "file", b"content")
    assert calls == [51, 51]  # the file, then its folder
