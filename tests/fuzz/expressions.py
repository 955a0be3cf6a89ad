"""Any text as a query and as an update: compiled, then evaluated with each neighbour away."""

from contextlib import suppress
from random import Random

from agentd.errors import RunError
from agentd.query.arithmetic.intervals import Interval
from agentd.query.errors import ProgramError, UnanswerableError
from agentd.query.language.syntax import FUNCTIONS, RESERVED
from agentd.query.network import Member, Network, Variable, elements_of, length_of
from agentd.query.program import PhaseSource, Program, Source
from agentd.query.step import Step, answering

_NUMBERS = ["0", "1", "2", "3", "0.5", "64", "1e308", "1e-320", "pi", "len(neighbors)"]
_OWN = ["x", "y", "v", "a", "w", "M", "c[2]", "step"]
_REMOTE = ["x[2]", "x[3]", "y[2]", "y[3]", "v[2]", "v[3]", 'x["n"]']
WORDS = [
    word.encode()
    for word in (*sorted(RESERVED), *_NUMBERS, *_REMOTE, "[j]", " for j in neighbors", "!=", "**")
]

_VARIABLES = {
    "x": Variable(Interval.between(-2, 2)),
    "y": Variable(Interval.between(0.5, 3)),
    "v": Variable(Interval.between(-1, 4), 2),
}
_VALUES = {
    "1": {"x": -0.3, "y": 3, "v": (0, 1.1)},
    "2": {"x": 0, "y": 0.5, "v": (4, -1)},
    "3": {"x": -2, "y": 1.7, "v": (0.1, 2)},
    "n": {"x": 2, "y": 1, "v": (3, 3)},
}
_PARAMS = {"a": -1.5, "w": (0, 2), "M": ((1, 0), (-2, 3)), "c": {"2": 1, "3": 0.25, "n": (1, 2)}}
_NEIGHBORS = ("2", "3", "n")
_NETWORK = Network(
    {name: Member(_NEIGHBORS if name == "1" else ("1",), _VARIABLES) for name in _VALUES},
    key_bits=1024,
)


def seeds():
    texts = [
        "2*a*x + sum(c[j]*x[j] for j in neighbors) + x*prod(x[j] + x[j]^2 for j in neighbors)",
        "sum(x[j]*y[h] for j in neighbors for h in neighbors if j != h and h != 2)",
        "dot(w, sum(v[j] - v for j in neighbors if j == 2)) + x[3] + x['n'] # comment",
        "sin(x[2])*cos(x) - clip(x[3], -1, 1_0.0)/y[3]**-.5 + x[2] % 3",
        "sum(M @ where(v[j] > 0, log(v[j]), 0) + at(cumsum(w), -1) for j in neighbors if j != 3)",
        "max(x, a, 1e-3)/len(neighbors) + sum(c[j] for j in neighbors)",
    ]
    return [text.encode() for text in texts]


def generate(random, names, depth):
    """An expression that parses."""

    def part(more=()):
        return generate(random, [*names, *more], depth - 1)

    kind = random.randrange(8) if depth else 0
    if kind < 2:
        return random.choice(names if random.random() < 0.7 else _NUMBERS)
    if kind == 2:
        name = random.choice(list(FUNCTIONS))
        return f"{name}({', '.join(part() for _ in range(FUNCTIONS[name][0]))})"
    if kind == 3:
        j = f"j{depth}"
        body = part([f"{name}[{j}]" for name in "xyvc"] * 2)
        condition = random.choice(["", f" if {j} != 2", f" if {j} == 3"])
        return f"{random.choice(['sum', 'prod'])}({body} for {j} in neighbors{condition})"
    if kind == 4 and random.random() < 0.5:
        forms = ["[{}, {}]", "({} @ {})", "({} < {})", "({} == {})", "at([{}, {}], 1)"]
        return random.choice(forms).format(part(), part())
    return f"({part()} {random.choice('+++--***/%^')} {part()})"


def mutate(data, seed, mutate_bytes):
    random = Random(seed)
    if random.random() < 0.6:
        return mutate_bytes(data)
    names = random.choice([_OWN, _REMOTE, _OWN + _REMOTE])
    fresh = generate(random, names, random.randrange(5)).encode()
    forms = [b"%b+%b", b"(%b)*%b", b"%.0b%b", b"%.0b%b+x[2]+x[3]+x['n']"]
    return random.choice(forms) % (data, fresh)


def check(data):
    text = data.decode(errors="replace")
    for phase in (PhaseSource({"q": text}, {"v": "q*0"}), PhaseSource({}, {"v": text})):
        try:
            program = Program("1", Source(_VALUES["1"], _PARAMS, phases=[phase]), _NETWORK)
        except ProgramError as error:
            assert all(line.isprintable() for line in str(error).split("\n"))
            continue
        for present in (_NEIGHBORS, ("2", "3"), ("3", "n"), ("2", "n"), ()):
            with suppress(UnanswerableError, RunError):
                _take_step(program, present)


def _take_step(program, present):
    step = Step(program, 7, _VALUES["1"], {})
    answers = []
    for question in step.questions(present):
        query, plan = question.query, question.plan
        with answering(query):
            result = question.plain_result(_VALUES)
        assert all(map(plan.accuracy.bounds.holds, elements_of(result)))
        assert length_of(result) == query.full_plan.length
        answers.append((question, result))
    step.finish_phase(answers, present)
