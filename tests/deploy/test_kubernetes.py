"""The manifests, against the Kubernetes schemas, and as far as they run without a cluster."""

import json
import shlex
import subprocess
from pathlib import Path

import pytest
import yaml
from kubernetes_validate import ValidationError, validate
from kubernetes_validate.utils import latest_version

from agentd.cli.common.addresses import rerouted
from agentd.config.folder import load_folder
from agentd.deploy.kubernetes import manifests
from agentd.errors import ConfigError
from tests.deploy.test_compose import AWKWARD, init
from tests.support.commands import FOUR_FRIENDS, agentd


def of_kind(text, kind):
    return {d["metadata"]["name"]: d for d in yaml.safe_load_all(text) if d["kind"] == kind}


@pytest.fixture
def sites(tmp_path):
    (tmp_path / "kw.csv").write_text("kw\n1\n")
    files = f'4.input = "kw.csv"\n4.readings = ["kw"]\n4.state.w = {[0] * 1001}'
    return init(tmp_path, FOUR_FRIENDS + files)


def test_they_fit_the_schemas_and_hold_nothing_private(sites):
    text = agentd("kubernetes", sites, "--image", "registry.example/agentd:1").stdout
    policy, *_, service, pods = documents = list(yaml.safe_load_all(text))
    assert [d["kind"] for d in documents] == ["NetworkPolicy", *["Service", "StatefulSet"] * 4]
    for document in (policy, service, pods):
        validate(document, latest_version(), strict=True)
    for file in ("key.pem", "agent.toml"):
        lines = (sites / "4" / file).read_text().splitlines()
        assert not any(line in text for line in lines if len(line) > 12)

    pod = pods["spec"]["template"]["spec"]
    assert pod["securityContext"]["runAsNonRoot"] and not pod["automountServiceAccountToken"]
    for container in (*pod["initContainers"], *pod["containers"]):
        assert container["image"] == "registry.example/agentd:1"
        assert container["securityContext"] == {
            "readOnlyRootFilesystem": True,
            "allowPrivilegeEscalation": False,
            "capabilities": {"drop": ["ALL"]},
        }
    pod["containers"][0]["securityContext"]["readOnlyRootFileSystem"] = True
    with pytest.raises(ValidationError):
        validate(pods, latest_version(), strict=True)


def test_the_secret_and_the_first_container_make_a_private_folder_that_loads(sites, tmp_path):
    text = manifests(sites, "agentd", warnings := [])
    assert ['--build-arg WITH="numpy" .' in warning for warning in warnings] == [True]
    pod = of_kind(text, "StatefulSet")["agent-4"]["spec"]["template"]["spec"]
    secret = pod["volumes"][1]["secret"]
    [command] = [line for line in text.splitlines() if f"generic {secret['secretName']} " in line]
    sources = dict(word.split("=")[1:] for word in shlex.split(command[1:])[5:])
    (tmp_path / "secret").mkdir()
    for item in secret["items"]:
        (tmp_path / "secret" / item["path"]).write_bytes(Path(sources[item["key"]]).read_bytes())
        (tmp_path / "secret" / item["path"]).chmod(secret["defaultMode"])
    *shell, script = pod["initContainers"][0]["command"]
    for _start in range(2):
        subprocess.run([*shell, script.replace(" /", " ./")], cwd=tmp_path, check=True)
    folder = load_folder(tmp_path / pod["containers"][0]["args"][1].lstrip("/"))
    assert folder.identity.certificate == load_folder(sites / "4").identity.certificate
    assert folder.input and not any("other users" in warning for warning in folder.warnings)
    assert "--stay" in pod["containers"][0]["args"]


def test_awkward_names_get_services_that_lead_to_their_own_pods(tmp_path):
    edges = json.dumps([[AWKWARD[0], name] for name in AWKWARD[1:]], ensure_ascii=False)
    sites = init(tmp_path, f"[network]\nedges = {edges}")
    text = manifests(sites, "agentd", [])
    services, sets = of_kind(text, "Service"), of_kind(text, "StatefulSet")
    pods = {name: each["spec"]["template"] for name, each in sets.items()}
    assert len(pods) == len(AWKWARD) and max(map(len, pods)) <= 52
    for name, service in services.items():
        selector = service["spec"]["selector"]
        assert [n for n, pod in pods.items() if pod["metadata"]["labels"] == selector] == [name]
    arguments = max((pod["spec"]["containers"][0]["args"] for pod in pods.values()), key=len)
    routes = [word.removeprefix("--reach=") for word in arguments[3:]]
    hub = rerouted(load_folder(sites / AWKWARD[0]), None, routes)
    for name in AWKWARD[1:]:
        key = shlex.quote(f"--from-file=key.pem={sites / name}/key.pem")
        assert f"generic {hub.addresses[name].host} {key}" in text


def test_folders_that_pods_could_not_run_are_refused(sites):
    with pytest.raises(ConfigError, match="neighbour 2 has no folder here"):
        manifests(sites / "1", "agentd", [])
    (sites / "4/input.csv").write_text("kw\n" + f"1.{'0' * 200}\n" * 6000)
    with pytest.raises(ConfigError, match="at most 1 MiB"):
        manifests(sites, "agentd", [])
    (sites / "1/spent.json").touch()
    with pytest.raises(ConfigError, match="has run already"):
        manifests(sites, "agentd", [])
