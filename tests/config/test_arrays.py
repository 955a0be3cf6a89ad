"""Matrices, lists from files, dropped defaults and `record`, as a scenario writes them."""

import numpy as np
import pytest

from agentd.config.folder import load_folder
from agentd.deploy.folders import write_folders
from agentd.lab.simulate import simulate

MATRIX = ((1.0, -2.5, 3e-7), (0.0, 4.0, 5.0))
USES_A = 'update.x = "x + 0*sum(A)"\n'


def param_of(scenario, agent="1"):
    return scenario.programs[agent].source.params["A"]


def test_a_matrix_stands_in_the_file_or_in_a_table(triangle):
    scenario = triangle(
        "[agents.1]\nparams.K = { 2 = [[1, 2]], 3 = [[3, 4]] }\n"
        'query.y = "sum(K[j] @ [x[j], 1] for j in neighbors)"',
        defaults=USES_A + "params.A = [[1, -2.5, 3e-7], [0, 4, 5]]",
    )
    assert param_of(scenario) == MATRIX
    assert next(simulate(scenario)).results["y"] == (10,)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1,-2.5,3e-7\n0,4,5\n", MATRIX),
        ('\ufeff"a";"b";"c"\r\n1; -2.5; 3E-07\r\n0;4;5\r\n\r\n', MATRIX),
        ("1.0e+00 -2.5e+00 3.0e-07\n0 4 5", MATRIX),
        ("kw\n1\n2.5\n", (1, 2.5)),
        ("1\t2.5\n", (1, 2.5)),
        (np.array(MATRIX, order="F"), MATRIX),
        (np.array([1, 2.5], ">f4"), (1, 2.5)),
        (np.array([1, -2], np.int8), (1, -2)),
    ],
    ids=range(8),
)
def test_a_file_gives_a_list_or_a_matrix(triangle, tmp_path, content, expected):
    name = written(tmp_path, content)
    assert param_of(triangle(defaults=USES_A + f'params.A = "{name}"')) == expected


def written(folder, content):
    if isinstance(content, str):
        (folder / "a.csv").write_text(content, "utf-8", newline="")
        return "a.csv"
    if isinstance(content, bytes):
        (folder / "a.npy").write_bytes(content)
    elif content is not None:
        np.save(folder / "a.npy", content)
    return "a.npy"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1,2\n3\n", "line 2 has 1 cells"),
        ("1\n\n2\n", "line 2 is blank"),
        ("1\n77.5kW\n", "line 2, cell 1 is not a finite number"),
        ("nan\n1\n", "line 1, cell 1"),
        ("1;77,500\n", "line 1, cell 2"),
        ("kw\n", "no numbers"),
        ("0\n" * 100_001, "too many numbers"),
        (None, "no such file"),
        (b"77.5,1", "numpy.save"),
        (np.array([{}], object), "numpy.save"),
        (np.array([1j]), "not plain numbers"),
        (np.array([np.nan]), "not a finite number"),
        (np.array([2**60 + 1]), "exactly"),
        (np.zeros((2, 2, 2)), "(2, 2, 2)"),
        (np.zeros(100_001), "too many numbers"),
    ],
    ids=range(15),
)
def test_a_wrong_file_is_refused_without_its_numbers(triangle, refusal, tmp_path, content, words):
    name = written(tmp_path, content)
    message = refusal(triangle, defaults=f'params.A = "{name}"').replace(str(tmp_path), "")
    assert "defaults.params.A" in message and name in message and words in message
    assert "77" not in message


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("params.A = [[1, 2], [3]]", "differ in length"),
        ("params.A = [[1, 2], 3]", "no row of a matrix"),
        ("params.A = [[[1]]]", "not a number"),
        ("state.A = [[1]]", "only a param can be a matrix"),
        ('record = ["totl"]', "Did you mean total?"),
        ("update.x = true", "true and false are not numbers"),
    ],
)
@pytest.mark.parametrize("table", ["defaults", "agents.1"])
def test_a_wrong_entry_is_refused(triangle, refusal, line, words, table):
    where = {"defaults": line} if table == "defaults" else {"rest": f"[{table}]\n{line}"}
    message = refusal(triangle, **where)
    assert table in message and words in message


def test_init_gives_each_folder_its_own_long_lists(triangle, tmp_path):
    numbers = np.random.default_rng(0).uniform(0, 1, (3, 1001))
    np.save(tmp_path / "a.npy", numbers)
    np.save(tmp_path / "w.npy", numbers[0])
    scenario = triangle(
        '[agents.1]\nstate.w = "w.npy"\nparams.A = { 2 = "a.npy", 3 = [[1, 2], [3, 4]] }\n'
        'update.w = "w + sum(A[2]) + sum(A[3])"\nrecord = []'
    )
    folders = write_folders(scenario, tmp_path / "sites")
    assert load_folder(folders["1"]).program.source == scenario.programs["1"].source
    files = {name: sorted(folder.glob("*.npy")) for name, folder in folders.items()}
    assert [file.name for file in files["1"]] == ["params.A.2.npy", "state.w.npy"]
    assert all(file.stat().st_mode & 0o777 == 0o600 for file in files["1"])
    assert files["2"] == files["3"] == []


@pytest.mark.parametrize(
    "name", ["norm", "at", "where", "sign", "floor", "cumsum", "transpose", "atan2"]
)
def test_a_value_may_have_a_new_functions_name(triangle, name):
    scenario = triangle(defaults=f'state.{name} = -3\nupdate.{name} = "norm([{name}, at([4], 0)])"')
    assert next(simulate(scenario)).state[name] == 5


def own_warnings(scenario):
    return [warning for warning in scenario.warnings if "agents.1" in warning]


def test_false_drops_a_default_for_one_agent(triangle, tmp_path):
    scenario = triangle(
        "[agents.1]\nquery.total = false\nupdate.x = false", defaults='update.x = "total"'
    )
    first, second, _ = simulate(scenario, steps=1)
    assert (first.results, first.state, second.state) == ({}, {"x": 1}, {"x": 2})
    assert not own_warnings(scenario)
    assert not load_folder(write_folders(scenario, tmp_path / "sites")["1"]).program.queries


def test_false_drops_from_default_phases_too(load):
    scenario = load(
        "[network]\nedges = [[1, 2]]\n[defaults]\nstate = { x = 1, y = 1 }\n"
        'phases = [{ update.x = "x + 1" }, { update = { x = "2*x", y = "5" } }]\n'
        "[agents.1]\nupdate.x = false"
    )
    assert [r.state for r in simulate(scenario, steps=1)] == [{"x": 1, "y": 5}, {"x": 4, "y": 5}]
    assert not own_warnings(scenario)


@pytest.mark.parametrize(
    ("line", "words"),
    [("query = {}", "write query.total = false"), ("query.totl = false", "Did you mean total?")],
)
def test_what_drops_nothing_draws_a_warning(triangle, line, words):
    scenario = triangle(f"[agents.1]\n{line}")
    [warning] = own_warnings(scenario)
    assert words in warning
    assert scenario.programs["1"].queries
