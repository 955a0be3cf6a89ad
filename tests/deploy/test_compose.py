"""Compose files, as Compose reads them. scripts/rehearse goes on to run them."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from agentd.cli.common.addresses import rerouted
from agentd.config.folder import load_folder
from agentd.config.scenario import load_scenario
from agentd.deploy.compose import compose_file
from agentd.deploy.folders import write_folders
from agentd.errors import ConfigError
from agentd.runtime.monitoring.status import read_status
from tests.deploy.batteries import SCENARIO, count_right_results, records_of
from tests.deploy.compose_tool import ROOT, compose_command, read_compose
from tests.deploy.operators import free_ports, side_by_side
from tests.support.commands import FOUR_FRIENDS, agentd, wait_until, write_scenario
from tests.support.sites import Sites

needs_compose = pytest.mark.skipif(not compose_command(), reason="needs Docker Compose")
AWKWARD = ["Nord 1", "nord_1", "Süd", "西", "𠮷", "no", "1e3", "x" * 64]


def init(folder, text):
    write_folders(load_scenario(write_scenario(folder, text)), folder / "sites")
    return folder / "sites"


def composed(sites, tmp_path):
    (tmp_path / "compose.yml").write_text(compose_file(sites, []))
    return read_compose(tmp_path / "compose.yml")


def assert_confined(service):
    assert int(service["user"].split(":")[0]) != 0
    assert service["read_only"] and service["cap_drop"] == ["ALL"]
    assert service["healthcheck"]["test"] == ["CMD", "agentd", "status", "/agent"]
    [volume] = service["volumes"]
    assert volume["target"] == service["command"][1] == "/agent"


@needs_compose
def test_the_demo_gives_each_agent_a_container_and_a_volume_of_its_own():
    services = read_compose(ROOT / "docker-compose.yml")["services"]
    filled = {volume["target"]: volume["source"] for volume in services.pop("setup")["volumes"]}
    scenario = load_scenario(SCENARIO)
    assert services.keys() == scenario.programs.keys()
    for name, service in services.items():
        assert_confined(service)
        assert service["hostname"] == scenario.addresses[name].host
        assert service["volumes"][0]["source"] == filled[f"/sites/{name}"] == name
        assert f"/sites/{name}" in (ROOT / "Dockerfile").read_text()


def test_the_demos_set_up_fills_all_volumes_once_and_never_just_some(tmp_path):
    def set_up():
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        command = ["sh", SCENARIO.with_name("setup.sh"), tmp_path]
        return subprocess.run(command, env={"PATH": path}, capture_output=True, text=True)

    def contents():
        return {path: path.read_bytes() for path in tmp_path.glob("*/*")}

    names = list(load_scenario(SCENARIO).programs)
    for name in names:
        (tmp_path / name).mkdir()
    assert set_up().returncode == 0
    assert [load_folder(tmp_path / name).warnings for name in names] == [()] * 4
    first = contents()
    assert set_up().returncode == 0 and contents() == first
    for path in (tmp_path / "west").iterdir():
        path.unlink()
    assert "down --volumes" in set_up().stderr and not any((tmp_path / "west").iterdir())


@needs_compose
def test_names_and_paths_stay_text(tmp_path):
    edges = json.dumps([[AWKWARD[0], name] for name in AWKWARD[1:]], ensure_ascii=False)
    place = tmp_path / "$HOME ${x:?} é: \"a\" 'b' \\ # \n"
    place.mkdir()
    sites = init(place, f"[network]\nedges = {edges}")
    before = {path: path.read_bytes() for path in sites.glob("*/*")}
    (tmp_path / "compose.yml").write_text(agentd("compose", "sites", cwd=place).stdout)
    config = read_compose(tmp_path / "compose.yml")

    assert {path: path.read_bytes() for path in sites.glob("*/*")} == before
    assert config["networks"]["default"]["internal"]
    hosts = {Path(s["volumes"][0]["source"]): host for host, s in config["services"].items()}
    assert hosts.keys() == {sites / name for name in AWKWARD}
    for host, service in config["services"].items():
        assert_confined(service)
        assert re.fullmatch("[a-z][a-z0-9-]{0,61}[a-z0-9]", host) and service["hostname"] == host
        assert "ports" not in service and service["restart"] == "unless-stopped"
    routes = config["services"][hosts[sites / AWKWARD[0]]]["command"][3:]
    assert set(routes) == {f"--reach={name}={hosts[sites / name]}:7000" for name in AWKWARD[1:]}


@needs_compose
def test_containers_run_as_the_owner_and_never_as_root(tmp_path):
    sites = init(tmp_path, FOUR_FRIENDS)
    if os.getuid() == 0:
        os.chown(sites / "2/key.pem", 1234, 5678)
        folders = " ".join(str(sites / name) for name in "134")
        assert f"chown -R 10001:10001 {folders}\n" in agentd("compose", sites).stderr
        for path in sites.rglob("*"):
            os.chown(path, 1234, 5678)
    key, warnings = (sites / "1/key.pem").stat(), []
    compose_file(sites, warnings)
    users = {service["user"] for service in composed(sites, tmp_path)["services"].values()}
    assert (users, warnings) == ({f"{key.st_uid}:{key.st_gid}"}, [])


@needs_compose
def test_one_sites_folder_gets_a_port_only_if_it_accepts_calls(tmp_path):
    addresses = "".join(f'{n}.address = "site{n}.example:710{n}"\n' for n in "1234")
    sites = init(tmp_path, FOUR_FRIENDS + addresses + '1.readings = ["kw"]')
    network = sites / "1/network.toml"
    network.write_text(network.read_text().replace('address = "site1.example:7101"', ""))
    config = composed(sites / "2", tmp_path)
    [second], [first] = (c["services"].values() for c in (config, composed(sites / "1", tmp_path)))
    assert not config["networks"]["default"].get("internal")
    assert [(port["published"], port["target"]) for port in second["ports"]] == [("7102", 7000)]
    assert second["command"] == ["run", "/agent", "--listen=0.0.0.0:7000"]
    assert "ports" not in first and first["stdin_open"] and "--stdin" in first["command"]


@needs_compose
@pytest.mark.parametrize(
    ("listen", "neighbor", "host_ip", "ipv6"),
    [
        ("localhost:7101", "192.0.2.2", "127.0.0.1", False),
        ("192.0.2.1:7101", "[2001:db8::2]", "192.0.2.1", True),
        ("[::]:7101", "192.0.2.2", None, True),
    ],
)
def test_a_container_listens_and_calls_where_its_site_would(
    tmp_path, listen, neighbor, host_ip, ipv6
):
    keys = f'1.address = "one.example:7101"\n1.listen = "{listen}"\n2.address = "{neighbor}:7102"'
    config = composed(init(tmp_path, FOUR_FRIENDS + keys) / "1", tmp_path)
    [service] = config["services"].values()
    assert [port.get("host_ip") for port in service["ports"]] == [host_ip]
    assert bool(config["networks"]["default"].get("enable_ipv6")) == ipv6
    assert ("--listen=[::]:7000" in service["command"]) == ipv6


def test_a_port_meant_for_one_named_interface_is_not_published_on_all(tmp_path):
    keys = '1.address = "one.example:7101"\n1.listen = "vpn.example:7101"'
    with pytest.raises(ConfigError, match="cannot publish a port on a host name"):
        compose_file(init(tmp_path, FOUR_FRIENDS + keys) / "1", [])


@needs_compose
def test_agents_that_end_come_back_after_a_reboot_too_and_stay_when_finished(tmp_path):
    (tmp_path / "kw.csv").write_text("kw\n1\n")
    sites = init(tmp_path, FOUR_FRIENDS + '4.input = "kw.csv"\n4.readings = ["kw"]')
    services = composed(sites, tmp_path)["services"]
    assert {service["restart"] for service in services.values()} == {"unless-stopped"}
    assert [name for name, s in services.items() if "--stay" in s["command"]] == ["agent-4"]


def test_an_agent_that_stays_is_healthy_after_its_last_step_until_it_is_stopped(tmp_path):
    with Sites(tmp_path, "[network]\nedges = [[1, 2]]\nsteps = 1\nstartup_timeout = 0") as sites:
        sites["1"].start("--stay")
        sites["1"].until_said("finished")
        wait_until((sites["1"].folder / "status.json").exists)
        assert read_status(sites["1"].folder).stage == "nothing"
        assert sites["1"].stop() == 0


def test_folders_that_could_not_work_together_are_refused(tmp_path):
    def refusal(path):
        with pytest.raises(ConfigError) as error:
            compose_file(path, [])
        return str(error.value)

    (tmp_path / "kw.csv").write_text("kw\n1\n")
    sites = init(tmp_path, FOUR_FRIENDS + '4.input = "kw.csv"\n4.readings = ["kw"]')
    assert "no agent's folder" in refusal(tmp_path / "nothing")
    assert "agents.2.address: agent 2 has no folder here" in refusal(sites / "1")
    (sites / "4/input.csv").unlink()
    (sites / "4/input.csv").symlink_to(tmp_path / "kw.csv")
    assert "sees only the agent's folder" in refusal(sites)
    network = sites / "3/network.toml"
    network.write_text(network.read_text().replace("precision = 40", "precision = 41"))
    assert "Give all agents the same file" in refusal(sites)
    shutil.copytree(sites / "1", sites / "1 copy")
    assert "must never run twice" in refusal(sites)


def test_agents_rerouted_on_the_command_line_find_each_other(tmp_path):
    text = SCENARIO.read_text().replace("period = 1\ntimeout = 5", "key_bits = 1024")
    # The files now give loopback ports on which nobody will listen.
    text = re.sub(r'address = "[^"]*", |listen = .*', "", text)
    sites = init(tmp_path, text)
    names = [folder.name for folder in sites.iterdir()]
    homes = {name: f"127.0.0.1:{port}" for name, port in zip(names, free_ports(4), strict=True)}

    def command(name):
        routes = [f"--reach={other}={home}" for other, home in homes.items() if other != name]
        return sites, "run", name, "--steps=3", f"--listen={homes[name]}", *routes

    side_by_side(*map(command, names))
    assert count_right_results(text, {name: records_of(sites / name) for name in names}) == 12


@pytest.mark.parametrize(
    ("routes", "remedy"),
    [
        (["5=host:1"], "NAME is 2, 3 or 4"),
        (["2"], "NAME=HOST:PORT"),
        (["2=host"], "is not an address"),
        (["2=a:1", "2=b:1"], "given twice"),
    ],
)
def test_a_wrong_route_is_refused(tmp_path, routes, remedy):
    with pytest.raises(ConfigError, match=remedy):
        rerouted(load_folder(init(tmp_path, FOUR_FRIENDS) / "1"), None, routes)


def test_a_list_must_lie_in_the_folder_and_the_image_must_have_what_reads_it(tmp_path):
    sites = init(tmp_path, FOUR_FRIENDS + f"4.state.w = {[0] * 1001}")
    compose_file(sites, warnings := [])
    assert any('--build-arg WITH="numpy" .' in warning for warning in warnings)
    (sites / "4/state.w.npy").rename(tmp_path / "state.w.npy")
    file = sites / "4/agent.toml"
    file.write_text(file.read_text().replace("state.w.npy", "../../state.w.npy"))
    with pytest.raises(ConfigError, match=r"state\.w: a container sees only the agent's folder"):
        compose_file(sites, [])
