"""The reference lists exactly the Python names, options and scripts that there are."""

import dataclasses
import inspect
import re

import typer

import agentd
from agentd.cli.main import app
from tests.support.commands import CONFIGS

ROOT = CONFIGS.parent


def page(name):
    return (ROOT / f"docs/reference/{name}.md").read_text("utf-8")


def call_of(function):
    signature = inspect.signature(function)
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name != "self"
    ]
    return function.__name__ + str(inspect.Signature(bare))


def test_the_python_names_and_their_parameters():
    rows = dict(re.findall(r"^\| (`.*?`) \| (.*) \|$", page("python"), re.M))
    stated = {name for names in rows for name in re.findall(r"`(?:await )?(.*?)`", names)}
    actual = set()
    for name in agentd.__all__:
        thing = getattr(agentd, name)
        actual.add(call_of(thing) if inspect.isfunction(thing) or thing is agentd.Agent else name)
    for name, member in vars(agentd.Agent).items():
        if not name.startswith("_"):
            actual.add(f"agent.{call_of(member) if inspect.isfunction(member) else name}")
    assert stated == actual

    listed = re.findall(r"`(\w+)", rows["`Record`"].partition(". ")[0])
    members = {field.name for field in dataclasses.fields(agentd.Record)} | set(vars(agentd.Record))
    assert set(listed) == {name for name in members if not name.startswith("_")}


def test_every_option_of_every_command():
    overview, *sections = page("commands").split("\n## ")
    text = dict(section.split("\n", 1) for section in sections)
    rows = dict(re.findall(r"^\| \[`agentd (\w+)(.*)$", overview, re.M))
    commands = typer.main.get_command(app).commands
    assert rows.keys() == commands.keys()
    missing = [
        f"{name} {flag}"
        for name, command in commands.items()
        for parameter in command.params
        for flag in parameter.opts
        if flag.startswith("--") and not parameter.hidden
        if not re.search(rf"{flag}\b", rows[name] + text.get(name, ""))
    ]
    assert missing == []


def test_every_script():
    stated = re.findall(r"^\| `scripts/([\w-]+)", page("scripts"), re.M)
    assert set(stated) == {path.name for path in ROOT.glob("scripts/[a-z]*") if not path.suffix}
