"""`agentd run` goes on from its records, however it was stopped."""

import resource
import signal
from copy import deepcopy

import pytest

from tests.support.commands import agentd
from tests.support.sites import Sites, scenario, wrong_records


def test_stopping_by_steps_and_running_again_equals_one_run(tmp_path):
    (tmp_path / "once").mkdir()
    with Sites(tmp_path / "once", scenario("123")) as sites:
        sites.run("--steps", 6)
        expected = sites.stop_and_check()
    with Sites(tmp_path, scenario("123")) as sites:
        sites.run("--steps", 3)
        sites.run("--steps", 6)
        # With nothing left to do it waits for nobody, and writes nothing.
        sites.run("--steps", 6, names="1")
        records = sites.stop_and_check()
    for name, own in records.items():
        assert [(r["step"], r["status"]) for r in own] == [(step, "ok") for step in range(6)]
        # The last bit of a result is dithered, and each step magnifies it.
        states = [record["state"]["x"] for record in expected[name]]
        assert [record["state"]["x"] for record in own] == pytest.approx(states, abs=1e-6)

    # The oracle that all these tests lean on can fail.
    for spoil in (
        lambda own: own[2]["results"].update(q=own[2]["results"]["q"] + 1e-8),
        lambda own: own[2].update(absent=["2"]),
        lambda own: own.insert(2, own[2]),
        lambda own: own.pop(2),
    ):
        spoilt = deepcopy(records)
        spoil(spoilt["1"])
        assert list(wrong_records(spoilt))


def test_a_whole_network_resumes_after_sigterm_and_after_a_power_cut(tmp_path):
    with Sites(tmp_path, scenario("123")) as sites:
        sites.start()
        for how, status in ((signal.SIGTERM, 0), (signal.SIGKILL, -signal.SIGKILL)):
            sites.until_whole()
            for site in sites.values():
                site.process.send_signal(how)
            assert [site.wait() for site in sites.values()] == [status] * 3
            kept = {name: site.records() for name, site in sites.items()}
            with sites["2"].records_path.open("ab") as file:
                file.write(b'{"step": 99, "agent": "2", "sta' if status else b"")
            sites.start()
            sites.until_whole()
            assert all(sites[name].records()[: len(own)] == own for name, own in kept.items())
        sites.stop_and_check()
    assert len(sites["2"].said("ended in a torn line")) == 1


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="limits another process's files")
def test_a_full_disk_stops_one_agent_which_resumes_when_there_is_room(tmp_path):
    with Sites(tmp_path, scenario()) as sites:
        sites.start()
        full = sites["2"]
        full.until_result(after=10)
        # The limit holds for each file, and it is the records that should meet it.
        ledger = full.folder / "asked.jsonl"
        full.until(lambda: full.records_path.stat().st_size > ledger.stat().st_size + 1000)
        full.freeze()
        room = full.records_path.stat().st_size + 50
        resource.prlimit(full.process.pid, resource.RLIMIT_FSIZE, (room, room))
        full.thaw()
        assert full.wait() == 1
        assert full.said(r"cannot write to .*results\.jsonl: File too large\. Free some space")
        kept = full.records_path.read_bytes()
        assert kept.endswith(b"}\n")
        sites["1"].until_result(["2"])
        full.start()
        sites.until_whole()
        sites.stop_and_check()
    assert full.records_path.read_bytes().startswith(kept)


def test_a_second_daemon_on_a_folder_is_refused(tmp_path):
    with Sites(tmp_path, scenario("123")) as sites:
        sites.start("--steps", 2, names="1")
        sites["1"].until_said("listening on")
        refusal = agentd("run", sites["1"].folder, status=2).stderr
        assert f"{sites['1'].folder} is in use by another agentd daemon" in refusal
        sites.run("--steps", 2, names="23")
        assert [record["status"] for record in sites.stop_and_check()["1"]] == ["ok", "ok"]
