"""Reads Compose files with Compose itself, which needs no Docker engine for that."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def compose_command():
    """The one from the dev extra, which not every platform has, or else Docker's own."""
    if own := shutil.which("docker-compose", path=Path(sys.executable).parent):
        return [own]
    docker = ["docker", "compose"]
    if shutil.which("docker") and not subprocess.run(docker, capture_output=True).returncode:
        return docker
    return None


def read_compose(path):
    """The file as an engine would get it. Compose must accept it without a warning."""
    command = [*compose_command(), "--file", path, "config", "--format", "json"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    # Compose escapes each $ again when it prints.
    return json.loads(done.stdout.replace("$$", "$"))
