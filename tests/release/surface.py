"""Prints the commands, flags and public names of the agentd that Python finds, as JSON."""

import dataclasses
import inspect
import json
import re
import runpy
import sys
from contextlib import redirect_stdout, suppress
from io import StringIO

import agentd


def listed(heading, *command):
    """The first column of a section of the help."""
    sys.argv = ["agentd", *command, "--help"]
    with redirect_stdout(StringIO()) as text, suppress(SystemExit):
        runpy.run_module("agentd", run_name="__main__")
    section = text.getvalue().partition(f"\n{heading}:\n")[2].partition("\n\n")[0]
    return re.findall(r"^  (\S+(?: \S+)*)", section, re.MULTILINE)


def flags(*command):
    found = re.findall(r"(?<![\w-])--?[a-z][a-z-]*", " ".join(listed("Options", *command)))
    # Every command has the program's own two flags for help.
    return [flag for flag in found if not (command and flag in ("-h", "--help"))]


def parameters(name, function):
    return [f"{name}({each})" for each in inspect.signature(function).parameters if each != "self"]


def names():
    for name in agentd.__all__:
        yield name
        thing = getattr(agentd, name)
        if inspect.isfunction(thing):
            yield from parameters(name, thing)
            continue
        if dataclasses.is_dataclass(thing):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(thing))
        elif "__init__" in vars(thing):
            yield from parameters(name, thing.__init__)
        for member, value in vars(thing).items():
            if not member.startswith("_"):
                yield f"{name}.{member}"
                if inspect.isfunction(value):
                    yield from parameters(member, value)


commands = {"": flags(), **{command: flags(command) for command in listed("Commands")}}
print(json.dumps({"commands": commands, "names": list(names())}))
