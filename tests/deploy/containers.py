"""Stands in for a Docker engine, with chroot and Linux namespaces.

This machine's /usr and one of its Pythons take the place of the base image. Every mount is made
in a namespace that ends with its process, so none outlives a command.
"""

import json
import os
import shlex
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

_SYSTEM = [Path("/", name) for name in ("usr", "bin", "sbin", "lib", "lib64")]
_DEVICES = [Path("/dev/null"), Path("/dev/urandom")]
_NOBODYS_MAC = "02:00:00:00:00:ff"


def _under(root, path):
    return root / Path(path).relative_to("/")


class Image:
    def __init__(self, root, python):
        self.root = root
        ask = "import sys, os; print(sys.base_prefix, os.path.realpath(sys.executable), sep='\\n')"
        prefix, executable = subprocess.check_output([python, "-c", ask], text=True).splitlines()
        self._borrowed = [path for path in dict.fromkeys([*_SYSTEM, Path(prefix)]) if path.exists()]
        for path in (*self._borrowed, "/base", "/dev", "/etc", "/tmp"):
            _under(root, path).mkdir(parents=True, exist_ok=True)
        for path in (*_DEVICES, "/etc/hosts"):
            _under(root, path).touch()
        (root / "etc/nsswitch.conf").write_text("hosts: files\n")
        (root / "base/python").symlink_to(executable)
        self.environment = {"PATH": "/base:/usr/bin:/bin"}
        self.user, self.entrypoint, self.cmd = "0:0", [], []

    def build(self, project):
        """Follows the Dockerfile, which sees only what .dockerignore lets through."""
        everything, *patterns = _instructions(project / ".dockerignore")
        assert everything == "*" and all(pattern.startswith("!") for pattern in patterns)
        context = {file for pattern in patterns for file in project.glob(pattern[1:])}
        for line in _instructions(project / "Dockerfile"):
            print(f"  {' '.join(line.split())}"[:100])
            match line.split(" ", 1):
                case "FROM", base:
                    assert base.startswith("python:"), base
                case "COPY", paths:
                    *sources, target = paths.split()
                    for source in sources:
                        self._copy(project / source, _under(self.root, target), context)
                case "RUN", script:
                    self._run_build_step(script)
                case "ARG", assignment:
                    assert assignment.endswith("="), "only an empty default is the same as none"
                case "ENV", assignment:
                    self.environment.update([assignment.split("=", 1)])
                case "USER", user:
                    self.user = user
                case "ENTRYPOINT", words:
                    self.entrypoint = json.loads(words)
                case "CMD", words:
                    self.cmd = json.loads(words)
                case _:
                    raise AssertionError(f"the rehearsal does not know {line}")

    def _copy(self, source, target, context):
        files = [file for file in context if file.is_relative_to(source)]
        assert files, f"{source} is missing, or .dockerignore hides it"
        for file in files:
            copy = target / file.relative_to(source if source.is_dir() else source.parent)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, copy)

    def _run_build_step(self, script):
        # This machine's way to the package index. A slim image has no compiler, so wheels only.
        index = {
            k: v for k, v in os.environ.items() if k.startswith("PIP_") or "PROXY" in k.upper()
        }
        index |= {"PIP_ONLY_BINARY": ":all:"}
        mounts = [["--rbind", "-o", "ro", "/etc", self.root / "etc"]]
        command = self.command(["sh", "-c", script], self.user, mounts, environment=index)
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        assert done.returncode == 0, done.stdout

    def command(self, words, user, mounts, *, hostname="build", environment=None, confined=False):
        """What runs `words` inside the image."""
        mounts = [
            ["--bind", self.root, self.root],
            *(["--bind", "-o", "ro", path, _under(self.root, path)] for path in self._borrowed),
            *(["--bind", path, _under(self.root, path)] for path in _DEVICES),
            *mounts,
        ]
        uid, gid = user.split(":")
        become = ["setpriv", f"--reuid={uid}", f"--regid={gid}", "--clear-groups"]
        if confined:
            mounts.append(["-o", "remount,bind,ro", self.root])
            become += ["--no-new-privs", "--bounding-set=-all"]
        variables = [f"{k}={v}" for k, v in {**self.environment, **(environment or {})}.items()]
        steps = [*(["mount", *mount] for mount in mounts), ["hostname", hostname]]
        script = "".join(f"{shlex.join(map(str, step))}\n" for step in steps) + 'exec "$@"'
        inside = ["chroot", self.root, *become, "env", "-i", *variables, *words]
        return ["unshare", "--mount", "--uts", "sh", "-ec", script, "sh", *inside]


def _instructions(path):
    lines = path.read_text().replace("\\\n", "").splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def _ip(*words):
    subprocess.run(["ip", *words], check=True)


class Project(ExitStack):
    """A Compose file's services, each in a network namespace on a bridge that leads nowhere."""

    def __init__(self, config, image, scratch):
        super().__init__()
        self.services, self._image, self._scratch = config["services"], image, scratch
        self.processes = {}
        linked = [name for name, s in self.services.items() if s.get("network_mode") != "none"]
        self._addresses = {name: f"192.0.2.{number}" for number, name in enumerate(linked, 1)}

    def connect(self):
        switch = self._new_namespace("")
        _ip("-n", switch, "link", "add", "switch", "up", "type", "bridge")
        for number, name in enumerate(self.services):
            space = self._new_namespace(name)
            _ip("-n", space, "link", "set", "lo", "up")
            if address := self._addresses.get(name):
                pair = ["type", "veth", "peer", "name", "eth0", "netns", space]
                _ip("-n", switch, "link", "add", f"port{number}", *pair)
                _ip("-n", switch, "link", "set", f"port{number}", "master", "switch", "up")
                _ip("-n", space, "address", "add", f"{address}/24", "dev", "eth0")
                _ip("-n", space, "link", "set", "eth0", "up")
        hosts = [("localhost", "127.0.0.1"), *self._addresses.items()]
        (self._scratch / "hosts").write_text("".join(f"{ip} {name}\n" for name, ip in hosts))

    def _namespace(self, name):
        return f"rehearse-{os.getpid()}-{name}"

    def _new_namespace(self, name):
        _ip("netns", "add", self._namespace(name))
        self.callback(_ip, "netns", "delete", self._namespace(name))
        return self._namespace(name)

    def cut(self, one, other):
        """Packets between the two vanish, and neither is told."""
        self._both_ways(one, other, "replace", "lladdr", _NOBODYS_MAC, "nud", "permanent")

    def heal(self, one, other):
        self._both_ways(one, other, "delete")

    def _both_ways(self, one, other, verb, *words):
        for near, far in ((one, other), (other, one)):
            entry = [self._addresses[far], "dev", "eth0", *words]
            _ip("-n", self._namespace(near), "neighbour", verb, *entry)

    def up(self):
        for name in self.services:
            self._start(name)

    def _start(self, name):
        service = self.services[name]
        if name in self.processes:
            return
        for needed, how in service.get("depends_on", {}).items():
            assert how["condition"] == "service_completed_successfully"
            self._start(needed)
            assert self.processes[needed].wait() == 0, self.log(needed)
        # As in Docker, a service's own entrypoint does away with the image's command.
        words = service["entrypoint"] or self._image.entrypoint
        words = words + (service["command"] or ([] if service["entrypoint"] else self._image.cmd))
        with (self._scratch / f"{name}.log").open("a") as log:
            process = subprocess.Popen(
                self._inside(name, words), stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        self.processes[name] = process
        self.callback(process.wait)
        self.callback(process.kill)

    def stop(self):
        for process in self.processes.values():
            process.terminate()
        while self.processes:
            name, process = self.processes.popitem()
            assert process.wait() == 0, self.log(name)

    def execute(self, name, *words):
        return subprocess.run(self._inside(name, words), capture_output=True, text=True)

    def is_healthy(self, name):
        kind, *words = self.services[name]["healthcheck"]["test"]
        assert kind == "CMD"
        return self.execute(name, *words).returncode == 0

    def log(self, name):
        return (self._scratch / f"{name}.log").read_text()

    def storage(self, volume):
        """Where a service's volume is kept. A new one takes after the image's folder, or root's."""
        if volume["type"] == "bind":
            return Path(volume["source"])
        path = self._scratch / "volumes" / volume["source"]
        if not path.exists():
            model = _under(self._image.root, volume["target"]).stat()
            path.mkdir(model.st_mode & 0o777, parents=True)
            os.chown(path, model.st_uid, model.st_gid)
        return path

    def _inside(self, name, words):
        service, root = self.services[name], self._image.root
        assert service["read_only"] and service["cap_drop"] == ["ALL"]
        mounts = [
            ["--bind", "-o", "ro", self._scratch / "hosts", root / "etc/hosts"],
            *(["-t", "tmpfs", "tmpfs", _under(root, path)] for path in service["tmpfs"]),
            *(["--bind", self.storage(v), _under(root, v["target"])] for v in service["volumes"]),
        ]
        user, hostname = service.get("user", self._image.user), service.get("hostname", name)
        command = self._image.command(words, user, mounts, hostname=hostname, confined=True)
        return ["ip", "netns", "exec", self._namespace(name), *command]
