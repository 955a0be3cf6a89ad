"""Imports agentd once, and then forks a process for each command that it is sent.

From the fork on, a child is `python -m agentd`, up to and including the interpreter's own exit.
The children of `multiprocessing` skip that exit, which is where a daemon could hang.
"""

import gc
import json
import os
import runpy
import signal
import socket
import sys
from importlib import import_module

_IMPORTED_AHEAD = (
    "agentd.cli.main",
    "agentd.cli.common.loading",
    "agentd.cli.common.recording",
    "agentd.advice.warnings",
    "agentd.config.input_columns",
    "agentd.deploy.folders",
    "agentd.lab.up",
    "agentd.report.progress",
    "agentd.report.scenario",
    "agentd.report.site",
    "agentd.runtime.feeds.stdio",
    "agentd.runtime.process",
    "agentd.report.differences",
    "rich.console",
    "rich.table",
)


def _serve(requests):
    """Returns in each child, with its channel and its three standard streams."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that nobody needs to wait for them
    while descriptors := socket.recv_fds(requests, 1, 4)[1]:
        if os.fork() == 0:
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            return descriptors
        for descriptor in descriptors:
            os.close(descriptor)
    os._exit(0)


def _fork_and_report(channel, streams):
    """Returns in the child. Only a parent can learn an exit status, so this one stays for it."""
    if (child := os.fork()) == 0:
        return
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for descriptor in streams:
            os.close(descriptor)
        channel.sendall(child.to_bytes(4, signed=True))
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        channel.sendall(status.to_bytes(4, signed=True))
    finally:
        os._exit(0)


def main():
    for module in _IMPORTED_AHEAD:
        import_module(module)
    gc.freeze()  # or each child's collector would copy every page
    with socket.socket(fileno=int(sys.argv[1])) as requests:
        descriptor, *streams = _serve(requests)
    with socket.socket(fileno=descriptor) as channel, channel.makefile("rb") as file:
        arguments, folder, environment = json.load(file)
        _fork_and_report(channel, streams)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = arguments
    runpy.run_module("agentd", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    main()
