"""Small polynomial networks, with a model of their own that shares nothing with agentd."""

import random
from dataclasses import dataclass
from fractions import Fraction
from math import prod

AGENTS = range(1, 7)


@dataclass(frozen=True)
class Case:
    """A query is a list of terms: a weight, then the agents whose x it multiplies.

    Each step adds `rate` times an agent's first result to its x.
    """

    values: dict
    queries: dict
    coalition: tuple = (1,)
    steps: int = 1
    rate: float = 0
    bounds: tuple = (0, 4)
    clip: bool = False

    @property
    def outsiders(self):
        return [agent for agent in self.values if agent not in self.coalition]

    def run(self, start, number=float, clip=lambda x, low, high: min(max(x, low), high)):
        """The coalition's results in order, and every state, in any arithmetic."""
        x, results, states = dict(start), [], list(start.values())
        for _ in range(self.steps):
            answers = {
                agent: [
                    sum(number(w) * prod(x[other] for other in others) for w, *others in terms)
                    for terms in queries
                ]
                for agent, queries in self.queries.items()
            }
            results += [value for agent in self.coalition for value in answers.get(agent, ())]
            for agent in answers if self.rate else ():
                x[agent] = x[agent] + number(self.rate) * answers[agent][0]
                x[agent] = clip(x[agent], *self.bounds) if self.clip else x[agent]
                states.append(x[agent])
        return results, states

    def exact_results(self):
        return self.run({a: Fraction(v) for a, v in self.values.items()}, Fraction)[0]


def scenario_text(cases, steps):
    """Cases side by side on one graph. The key of each is the name of its state."""
    edges = [[a, b] for a in AGENTS for b in AGENTS if a < b]
    used = {agent for case in cases.values() for agent in case.values}
    lines = ["[network]", f"edges = {[e for e in edges if set(e) <= used]}", f"steps = {steps}"]
    lines += ["key_bits = 1024", "[bounds]"]
    lines += [f"{x} = {list(case.bounds)}" for x, case in cases.items()]
    for agent in sorted(used):
        lines.append(f"[agents.{agent}]")
        for x, case in cases.items():
            if agent in case.values:
                lines.append(f"state.{x} = {case.values[agent]}")
            for index, terms in enumerate(case.queries.get(agent, ())):
                text = " + ".join(
                    "*".join([f"({w})", *(x if j == agent else f"{x}[{j}]" for j in others)])
                    for w, *others in terms
                )
                lines.append(f'query.{x}_{index} = "{text}"')
            if case.rate and agent in case.queries:
                # A run of all cases together lasts longer than most of them.
                update = f"{x} + clip({case.steps} - step, 0, 1)*{case.rate}*{x}_0"
                update = (
                    f"clip({update}, {case.bounds[0]}, {case.bounds[1]})" if case.clip else update
                )
                lines.append(f'update.{x} = "{update}"')
    return "\n".join(lines)


def star(query, values, bounds=(0, 4), steps=1):
    edges = [[1, agent] for agent in range(2, len(values) + 2)]
    states = "\n".join(f"{agent}.state.x = {value}" for agent, value in enumerate(values, 2))
    return f"""
        [network]
        edges = {edges}
        steps = {steps}
        key_bits = 1024
        [bounds]
        x = {list(bounds)}
        [agents]
        {states}
        1.query.q = "{query}"
    """


def consensus(edges):
    neighbors = {}
    for a, b in edges:
        neighbors.setdefault(a, []).append(b)
        neighbors.setdefault(b, []).append(a)
    return {a: [[*((1, j) for j in js), (-len(js), a)]] for a, js in neighbors.items()}


def _values(rng, count):
    return {agent: rng.randrange(1, 32) / 8 for agent in range(1, count + 1)}


def random_linear(seed):
    """Weighted consensus on a ring with chords."""
    rng = random.Random(f"linear {seed}")
    count = rng.randint(4, 6)
    queries = {}
    for agent in range(1, count + 1):
        neighbors = {agent % count + 1, (agent - 2) % count + 1, rng.randint(1, count)} - {agent}
        terms = [(rng.choice([1, 1, 1, 2]), other) for other in sorted(neighbors)]
        queries[agent] = [[*terms, (-sum(weight for weight, _ in terms), agent)]]
    coalition = tuple(sorted(rng.sample(range(1, count + 1), rng.choice([1, 1, 2]))))
    return Case(_values(rng, count), queries, coalition, rng.randint(1, 5), rate=0.125)


def random_quadratic(seed):
    """Agent 1 asks up to three questions of up to three neighbours."""
    rng = random.Random(f"quadratic {seed}")
    count = rng.randint(3, 4)
    queries = []
    for _ in range(rng.randint(count - 2, count - 1)):
        terms = []
        read = rng.sample(range(2, count + 1), rng.randint(2, count - 1))
        for agent in read:
            for others in rng.sample([(agent,), (agent, agent), (agent, 1), (agent, read[0])], 2):
                terms.append((rng.choice([-3, -2, -1, 1, 2, 3]), *others))
        queries.append(terms)
    return Case(_values(rng, count), {1: queries})
