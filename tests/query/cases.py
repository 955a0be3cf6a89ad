"""Queries and values that several test files use."""

from fractions import Fraction

from agentd.query.step import Step
from tests.support.wiring import star

EXAMPLE_1 = "2*x^2*x[2] + 3*x*x[3] + 4*x*x[4]^3 + x*x[2]^2*x[3]^2*x[4] + 3*x*x[2]^2*x[3]*x[4]"
GRADIENT = (
    "2*a*x + sum(c[j]*x[j] for j in neighbors)"
    " + (a + 2*a*x)*prod(c[j]*x[j] + d[j]*x[j]^2 for j in neighbors)"
)


def states_of(*values):
    """Agents "1", "2", ... with these values of x."""
    return {str(number): {"x": value} for number, value in enumerate(values, 1)}


def plan_of(query, neighbors=3, bounds=(-2, 2), **options):
    states = states_of(*[bounds[1]] * (neighbors + 1))
    return star(query, states, {"x": bounds}, **options)["1"].queries[0].full_plan


def plain_result(program, states, absent=()):
    present = [name for name in program.neighbors if name not in absent]
    [question] = Step(program, 0, states["1"], {}).questions(present)
    return question.plan.plain_result(question.numbers, states)


def fraction(exact):
    return Fraction(int(exact.numerator), int(exact.denominator))


def draw(random, limit):
    """Within ±limit, and often zero, whole or at an end."""
    within = random.uniform(-limit, limit)
    return random.choice([0, limit, -limit, int(within), within, within, within, within])


def polynomial(random, depth, neighbors="234", loops=()):
    """Any polynomial in x, y and the params a and c, in no particular form."""

    def part(loops=loops):
        return polynomial(random, depth - 1, neighbors, loops)

    agent = random.choice([*neighbors, *loops, *loops, *loops])
    match random.randrange(9) if depth else 0:
        case 0:
            own = ["x", "a", f"c[{agent}]", "0", "1", "0.3", "len(neighbors)"]
            return random.choice([random.choice(own), f"x[{agent}]", f"x[{agent}]", f"y[{agent}]"])
        case 1:
            return f"(-{part()})^{random.randrange(3)}"
        case 2:
            j = f"j{depth}"
            condition = random.choice(["", f" if {j} != {agent}"])
            loop = random.choice(["sum", "sum", "prod"])
            return f"{loop}({part((*loops, j))} for {j} in neighbors{condition})"
    return f"({part()} {random.choice('+-*')} {part()})"
