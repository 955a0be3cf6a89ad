"""`agentd allow`. Each expected table is worked out from the rules, and each output is run."""

import random
import re
import shutil
import tomllib

import pytest
import tomli_w

from agentd.advice.tightest.tables import tightest_tables
from agentd.config.scenario import load_scenario
from agentd.lab.simulate import simulate
from agentd.report.allow import tables_as_toml
from tests.support.commands import CONFIGS, agentd, unwrapped, write_scenario

EXAMPLES = [
    *sorted(CONFIGS.glob("*.toml")),
    CONFIGS.parent / "agentd/lab/demo.toml",
    CONFIGS.parent / "deploy/demo/scenario.toml",
]
STAR = """
[network]
edges = [["hub", "a"], ["hub", "b"], ["hub", "c"], ["hub", "d"]]
[bounds]
x = [1, 9]
y = [1, 9]
p = [-5, 5]
[defaults]
state = {{ x = 2, y = 3, p = [1, -2] }}
[agents]
a.state.x = 4
b.state.y = 7
hub.params = {{ g = 2, w = {{ a = 1, b = 2, c = 3, d = 4 }} }}
{queries}"""


def star(*queries):
    return STAR.format(queries="\n".join(f"hub.query.q{n} = '{q}'" for n, q in enumerate(queries)))


def printed(path):
    return tables_as_toml(tightest_tables(path))


def rules_in(scenario):
    """By owner and value: the access, the features, and the neighbours that may ask."""
    return {
        (owner, value): (
            rule.access,
            set(rule.listed(value) or ()),
            set(filter(rule.admits, member.neighbors)),
        )
        for owner, member in scenario.network.members.items()
        for value, rule in member.rules.items()
    }


def appended(folder, text):
    output = printed(write_scenario(folder, text))
    return load_scenario(write_scenario(folder, text + output)), output


def each(owners, value, access, *features):
    return {(owner, value): (access, set(features), {"hub"}) for owner in owners}


def records(scenario):
    return list(simulate(scenario, steps=2))


@pytest.mark.parametrize(
    ("queries", "expected"),
    [
        (["sum(g*(x[j] - x) for j in neighbors)"], each("abcd", "x", "total", "x")),
        (["sum((x[j] - 5)^2 for j in neighbors)"], each("abcd", "x", "total", "x", "x^2")),
        (["sum(x[j] for j in neighbors)^2"], each("abcd", "x", "total", "x")),
        (
            ['sum(max(x[j], 3) for j in neighbors if j != "d")'],
            each("abc", "x", "total", "max(x, 3)"),
        ),
        (
            ["sum(x[j]*y[j] for j in neighbors)/sum(y[j] for j in neighbors)"],
            each("abcd", "x", "total", "x*y") | each("abcd", "y", "total", "x*y", "y"),
        ),
        (
            ["sum(x[j] - y[j] for j in neighbors)"],
            each("abcd", "x", "total", "x - y") | each("abcd", "y", "total", "x - y"),
        ),
        (
            ["sum(x[j] - 7*y[j] for j in neighbors)"],
            each("abcd", "x", "total", "x") | each("abcd", "y", "total", "y"),
        ),
        (["sum(p[j] - p for j in neighbors)"], each("abcd", "p", "total", "p")),
        (["sum(dot(p[j], p[j]) for j in neighbors)"], each("abcd", "p", "total", "sum(p*p)")),
        (
            ["sum(sqrt(dot(p[j], p[j])) for j in neighbors)"],
            each("abcd", "p", "total", "sqrt(sum(p*p))"),
        ),
        (["sum(w[j]*dot(p[j], p)^2 for j in neighbors)"], each("abcd", "p", "formula")),
        (
            ["sum(w[j]*x[j] + y[j] for j in neighbors)"],
            each("abcd", "x", "formula", "x") | each("abcd", "y", "total", "y"),
        ),
        (
            ['x["a"] + x["b"] + x["c"]*x["d"]'],
            each("ab", "x", "total", "x") | each("cd", "x", "formula", "x"),
        ),
        # A product leaves c as the total's only cover.
        (['x["a"] + x["b"] + x["c"]', 'x["a"]*x["b"]'], each("abc", "x", "formula", "x")),
        # Two rosters in one step.
        (['x["a"] + x["b"] + x["c"]', 'x["a"] + x["b"]'], each("abc", "x", "formula", "x")),
        # With x in the formula part, y reaches the floor and need not be open.
        (
            ['y["a"] + x["b"] + x["c"]'],
            each("a", "y", "formula", "y") | each("bc", "x", "formula", "x"),
        ),
    ],
)
def test_it_gives_just_what_the_queries_read(tmp_path, queries, expected):
    scenario, output = appended(tmp_path, star(*queries))
    assert rules_in(scenario) == expected
    assert "open" not in output.lower()
    opened = write_scenario(tmp_path, star(*queries) + '\n[allow]\nx="open"\ny="open"\np="open"')
    assert records(scenario) == records(load_scenario(opened))


@pytest.mark.parametrize(
    ("queries", "expected", "reason"),
    [
        (['x["a"]'], each("a", "x", "open"), "privacy floor"),
        (['x["a"]', 'x["a"] + x["b"]'], each("ab", "x", "open"), "privacy floor"),
        (
            ['x["a"]', "sum(x[j] for j in neighbors)"],
            each("a", "x", "open") | each("bcd", "x", "total", "x"),
            "privacy floor",
        ),
        (
            ["max(x[j] for j in neighbors) + sum(y[j] for j in neighbors)"],
            each("abcd", "x", "open") | each("abcd", "y", "total", "y"),
            "no normal form",
        ),
        (
            ['sin(x["a"] - x) + x["b"] + x["c"]'],
            each("a", "x", "open") | each("bc", "x", "total", "x"),
            "no normal form",
        ),
    ],
)
def test_a_value_is_open_only_where_nothing_else_works(tmp_path, queries, expected, reason):
    scenario, output = appended(tmp_path, star(*queries))
    assert rules_in(scenario) == expected
    comments = unwrapped(output.replace("\n# ", " "))
    assert len(re.findall(rf"Open, [^=]*{reason}[^=]*= {{ as = \"open\"", comments)) == sum(
        access == "open" for access, *_ in expected.values()
    )


def random_query(draw):
    def feature(j):
        a, b = (f"{draw.choice('xy')}[{j}]" for _ in range(2))
        forms = [a, f"{a}^2", f"{a}*{b}", f"({a} - x)^2", f"({a} + {b})^2", f"sin({a} - x)"]
        return draw.choice(forms)

    def named():
        return feature(f'"{draw.choice("abcd")}"')

    def term():
        loop = "for j in neighbors" + draw.choice(["", ' if j != "a"'])
        total = f"sum({feature('j')} {loop})"
        weighted = f"sum(w[j]*{feature('j')} {loop})"
        return draw.choice(
            [total, total, f"abs({total})", weighted, named(), f"{named()}*{named()}"]
        )

    return f"{term()} + {term()}"


@pytest.mark.parametrize("seed", range(20))
def test_random_queries_give_what_they_do_in_the_open(tmp_path, refusal, seed):
    draw = random.Random(seed)
    text = star(*(random_query(draw) for _ in range(1 + seed % 2)))
    scenario, output = appended(tmp_path, text)
    opened = load_scenario(write_scenario(tmp_path, text + '\n[allow]\nx = "open"\ny = "open"'))
    for found, expected in zip(records(scenario), records(opened), strict=True):
        assert found.results == pytest.approx(expected.results, abs=1e-9)
    if '"open"' in output:
        assert "agents.hub.query" in refusal(load_scenario, write_scenario(tmp_path, text))


def test_a_later_phase_may_use_an_earlier_result(tmp_path):
    text = star() + (
        'hub.phases = [{ query.m = "sum(x[j] for j in neighbors)/len(neighbors)" },'
        '{ query.s = "sum((x[j] - m)^2 for j in neighbors)" }]'
    )
    assert rules_in(appended(tmp_path, text)[0]) == each("abcd", "x", "total", "x", "x^2")


def test_names_stay_text_in_any_locale(tmp_path):
    text = """
        [network]
        edges = [["Süd Ost", "007"], ["007", "a.b"]]
        [bounds]
        "λ" = [0, 1]
        [defaults]
        state."λ" = 1
        [agents."007"]
        query.q = 'λ["a.b"]'
        [agents."Süd Ost"]
        query.q = 'λ["007"]'"""
    path = write_scenario(tmp_path, text)
    done = agentd("allow", path, env={"PYTHONIOENCODING": "ascii"})
    assert done.stderr == ""
    assert rules_in(load_scenario(write_scenario(tmp_path, text + done.stdout))) == {
        ("a.b", "λ"): ("open", set(), {"007"}),
        ("007", "λ"): ("open", set(), {"Süd Ost"}),
    }


def test_an_inline_agent_gets_a_shared_rule_and_a_comment(tmp_path):
    text = star('x["b"] + x["c"] + x["d"]', 'y["a"]') + "\nc = { state.x = 5 }\nd = { state.x = 6 }"
    scenario, output = appended(tmp_path, text)
    assert rules_in(scenario) == each("bcd", "x", "total", "x") | each("a", "y", "open")
    assert "more than is needed" not in output
    scenario, output = appended(tmp_path, text.replace('y["a"]', 'y["c"]'))
    assert rules_in(scenario) == each("bcd", "x", "total", "x") | each("cd", "y", "open")
    assert "more than is needed" in output


def test_rules_that_are_there_play_no_part_and_must_go(tmp_path):
    text = star("sum(x[j] for j in neighbors)")
    path = write_scenario(tmp_path, text + '\na.allow.x = "none"\n[allow]\ny = "open"')
    done = agentd("allow", path)
    assert "Remove them" in done.stdout
    assert "Remove them" in done.stderr
    scenario = load_scenario(write_scenario(tmp_path, text + done.stdout))
    assert rules_in(scenario) == each("abcd", "x", "total", "x")


def test_a_scenario_that_no_rules_can_mend_gets_its_own_error(tmp_path, refusal):
    path = write_scenario(tmp_path, star("sum(x[j]/(x - 2) for j in neighbors)"))
    assert "agents.hub.query.q0" in refusal(printed, path)


def without_rules(text):
    """The rest stays as it was typed, inline tables and all."""
    bare = re.sub(r"^\[(.*\.)?allow\].*\n([^[\n].*\n|\n)*", "", text, flags=re.M)
    assert bare != text
    assert "allow" not in tomli_w.dumps(tomllib.loads(bare))
    return bare


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_each_example_has_its_tightest_rules(tmp_path, example):
    shutil.copytree(CONFIGS, tmp_path, dirs_exist_ok=True)
    scenario, _ = appended(tmp_path, without_rules(example.read_text("utf-8")))
    as_shipped = load_scenario(example)
    assert rules_in(scenario) == rules_in(as_shipped)
    assert records(scenario) == records(as_shipped)
