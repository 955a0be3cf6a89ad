"""An example's numbers, its simulated run as arrays, and the figures on its page."""

import tomllib
from collections import defaultdict

import numpy as np

from agentd.config.scenario import load_scenario
from agentd.lab.simulate import Absence, simulate
from tests.support.commands import CONFIGS, unwrapped

PAGES = CONFIGS.parent / "docs" / "examples"


class Example:
    """The oracles read the file with tomllib alone, so they share nothing with agentd."""

    def __init__(self, name):
        self.path = CONFIGS / f"{name}.toml"
        self.page = PAGES / f"{name}.md"
        self.tables = tomllib.loads(self.path.read_text(encoding="utf-8"))
        self.edges = [(str(a), str(b)) for a, b in self.tables["network"]["edges"]]
        names = {name for edge in self.edges for name in edge}
        self.agents = sorted(names, key=lambda name: (len(name), name))

    def _entry(self, agent, table, name):
        default = self.tables.get("defaults", {}).get(table, {})
        return {**default, **self.tables["agents"].get(agent, {}).get(table, {})}[name]

    def start(self, name):
        return np.array([self._entry(agent, "state", name) for agent in self.agents], float)

    def param(self, name):
        return np.array([self._entry(agent, "params", name) for agent in self.agents], float)

    def matrix(self, name):
        """A param that is a table by neighbour, with a row for each agent."""
        tables = [self._entry(agent, "params", name) for agent in self.agents]
        return np.array([[table.get(other, 0) for other in self.agents] for table in tables], float)

    def links(self):
        linked = np.array([[(a, b) in self.edges for b in self.agents] for a in self.agents])
        return linked | linked.T

    def simulate(self, *absences, steps=None, path=None):
        """Absences are (agent, first step, last step)."""
        away = [Absence(str(agent), first, last) for agent, first, last in absences]
        scenario = load_scenario(path or self.path)
        return Run(self, list(simulate(scenario, steps=steps, absences=away)))

    def says(self, *phrases):
        page = unwrapped(self.page.read_text(encoding="utf-8"))
        for phrase in phrases:
            assert phrase in page, f"{self.page.name} should say: {phrase}"


class Run:
    def __init__(self, example, records):
        self._example = example
        self.records = records
        self.skippers = {record.agent for record in records if record.status == "skipped"}

    def __getitem__(self, name):
        """A state after each step, by step and agent. An absent agent keeps its value."""
        changes = defaultdict(dict)
        for record in self.records:
            changes[record.step][record.agent] = record.state[name]
        values = dict(zip(self._example.agents, self._example.start(name), strict=True))
        rows = []
        for step in range(max(changes) + 1):
            values.update(changes[step])
            rows.append(list(values.values()))
        return np.array(rows)
