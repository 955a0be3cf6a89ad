"""Kubernetes manifests for agents' folders: one pod, volume and Service for each.

They hold nothing of the folders. Each pod copies its files from a Secret that the operator makes.
"""

import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path

from agentd.config.file_names import AGENT_FILE, KEY_FILE, NETWORK_FILE
from agentd.config.folder import AgentFolder
from agentd.config.needs import named_files
from agentd.deploy.containers import (
    IMAGE_USER,
    PORT,
    has_live_input,
    host_names,
    image_warnings,
    load_agents,
    quoted,
    run_arguments,
)
from agentd.readers.place import Place
from agentd.runtime.disk.resumption import SPENT_FILE

_FOLDER = "/volume/agent"
# With what `host_names` adds, a StatefulSet's name stays within its 52 characters.
_LONGEST_LABEL = 30
_SECRET_BYTES = 1 << 20

_HEAD = """\
# Written by agentd kubernetes. Give each network a namespace of its own.
# Each pod waits for a Secret with its agent's files, which this file does not hold. Make them with:
{secrets}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: agentd
spec:
  podSelector:
    matchLabels: {{app.kubernetes.io/name: agentd}}
  policyTypes: [Ingress, Egress]
  ingress:
    - from: [{{podSelector: {{matchLabels: {{app.kubernetes.io/name: agentd}}}}}}]
      ports: [{{port: {port}}}]
  egress:
    - to: [{{podSelector: {{matchLabels: {{app.kubernetes.io/name: agentd}}}}}}]
      ports: [{{port: {port}}}]
    - ports: [{{port: 53, protocol: UDP}}, {{port: 53, protocol: TCP}}]
"""

_CONFINED = """\
image: {image}
          imagePullPolicy: IfNotPresent
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {{drop: [ALL]}}"""

_AGENT = """\
---
apiVersion: v1
kind: Service
metadata:
  name: {host}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {labels}
  ports: [{{name: agentd, port: {port}}}]
---
# Unlike a Deployment, this never runs two pods of one agent.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {host}
spec:
  serviceName: {host}
  replicas: 1
  selector:
    matchLabels: {labels}
  template:
    metadata:
      labels: {labels}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: {user}
        runAsGroup: {user}
        fsGroup: {user}
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {{type: RuntimeDefault}}
      initContainers:
        - name: files
          {confined}
          command: [sh, -ec, "umask 077; mkdir -p {folder}; cp -RLf /secret/* {folder}"]
          volumeMounts:
            - {{name: folder, mountPath: /volume}}
            - {{name: secret, mountPath: /secret, readOnly: true}}
      containers:
        - name: agentd
          {confined}
          args:
{arguments}
          stdin: {stdin}
          ports: [{{containerPort: {port}}}]
          readinessProbe:
            exec:
              command: [agentd, status, {folder}]
            periodSeconds: 15
            timeoutSeconds: 30
          volumeMounts:
            - {{name: folder, mountPath: /volume}}
            - {{name: tmp, mountPath: /tmp}}
      volumes:
        - name: tmp
          emptyDir: {{medium: Memory}}
        - name: secret
          secret:
            secretName: {host}
            defaultMode: 288  # 0440
            items:
{items}
  volumeClaimTemplates:
    - metadata:
        name: folder
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {{storage: 1Gi}}
"""


def manifests(path: Path, image: str, warnings: list[str]) -> str:
    """`path` holds the folders of a whole network that has not run yet."""
    agents = load_agents(path)
    hosts = host_names(agents, _LONGEST_LABEL)
    commands, documents = [], []
    for name, agent in agents.items():
        _refuse_unfit(agent, hosts)
        files = dict(_files(agent))
        sources = [f"--from-file={key}={agent.path / file}" for key, file in files.items()]
        commands.append(["kubectl", "create", "secret", "generic", hosts[name], *sources])
        documents.append(_agent(agent, hosts, files, image))
        if has_live_input(agent):
            warnings.append(
                f"agent {name} has no input file, so it reads its readings as JSON lines on "
                f"standard input: kubectl attach --stdin {hosts[name]}-0"
            )
    warnings.extend(image_warnings(agents.values()))
    secrets = "\n".join(f"#   {shlex.join(command)}" for command in commands)
    return "".join([_HEAD.format(secrets=secrets, port=PORT), *documents])


def _agent(
    agent: AgentFolder, hosts: Mapping[str, str], files: Mapping[str, Path], image: str
) -> str:
    host = hosts[agent.program.name]
    # Kubernetes, like Compose, reads $$ in an argument as $.
    arguments = [a.replace("$", "$$") for a in run_arguments(agent, _FOLDER, "[::]", hosts)]
    items = [f"{{key: {key}, path: {quoted(file.as_posix())}}}" for key, file in files.items()]
    return _AGENT.format(
        host=host,
        labels=f"{{app.kubernetes.io/name: agentd, app.kubernetes.io/instance: {host}}}",
        port=PORT,
        user=IMAGE_USER,
        folder=_FOLDER,
        confined=_CONFINED.format(image=quoted(image)),
        arguments="\n".join(f"            - {quoted(argument)}" for argument in arguments),
        stdin=str(has_live_input(agent)).lower(),
        items="\n".join(f"              - {item}" for item in items),
    )


def _refuse_unfit(agent: AgentFolder, hosts: Mapping[str, str]) -> None:
    place = Place(agent.path)
    if elsewhere := [name for name in agent.program.neighbors if name not in hosts]:
        raise place.error(
            f"its neighbour {elsewhere[0]} has no folder here, and the pods reach only each other. "
            "Give the DIR of agentd init"
        )
    if (agent.path / SPENT_FILE).exists():
        raise place.error(
            "this agent has run already, and on a new volume it would answer its steps again. "
            "Make new folders with agentd init"
        )


def _files(agent: AgentFolder) -> Iterator[tuple[str, Path]]:
    """What the daemon reads: each file's key in the Secret, and its path within the folder."""
    paths = {name: agent.path / name for name in (KEY_FILE, AGENT_FILE, NETWORK_FILE)}
    named = dict.fromkeys(path for _, path in named_files(agent))
    paths |= {f"file-{number}": path for number, path in enumerate(named, 1)}
    if sum(path.stat().st_size for path in paths.values()) > _SECRET_BYTES:
        raise Place(agent.path).error(
            "a Secret holds at most 1 MiB of files. Shorten the input or the lists"
        )
    for key, path in paths.items():
        within = path.relative_to(agent.path) if path.is_relative_to(agent.path) else Path("..")
        if str(within).startswith(".") or ".." in within.parts:
            raise Place(path).error(
                "a pod gets only files in the agent's folder that are not hidden. Move this there"
            )
        if not str(path).isprintable() or {*str(path)} & {"=", ","}:
            raise Place(path).error("kubectl cannot take this path. Rename it in plain letters")
        yield key, within
