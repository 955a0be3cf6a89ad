"""configs/example1.toml against the polynomial worked out directly."""

from tests.examples.runs import Example

EXAMPLE = Example("example1")


def polynomial(x1, x2, x3, x4):
    return 2 * x1**2 * x2 + 3 * x1 * x3 + 4 * x1 * x4**3 + x1 * x2**2 * (x3**2 + 3 * x3) * x4


def result(*absences):
    [record] = [record for record in EXAMPLE.simulate(*absences).records if record.agent == "1"]
    return record.results["p"]


def test_it_gives_the_polynomials_value():
    assert result() == polynomial(*EXAMPLE.start("x"))
    EXAMPLE.says(f"| nobody | {result():g} |")


def test_an_absent_neighbour_reads_as_zero():
    for agent in (2, 3, 4):
        x = EXAMPLE.start("x")
        x[agent - 1] = 0
        assert result((agent, 0, 0)) == polynomial(*x)
        EXAMPLE.says(f"| agent {agent} | {polynomial(*x):g} |")
