import tracemalloc

import pytest

from agentd.errors import RunError

CLEAN = "time,load\n0:00,1.5\n0:15,-2.25\n0:30,1234.5\n"
VALUES = [{"load": 1.5}, {"load": -2.25}, {"load": 1234.5}]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def meter(triangle, tmp_path):
    """Loads a scenario in which agent 1 uses readings from a file."""

    def meter(content, keys="", uses="load"):
        (tmp_path / "1.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return triangle(f'[agents.1]\ninput = "{{name}}.csv"\nupdate.x = "{uses}"\n{keys}')

    return meter


def rows(scenario, agent="1"):
    reader, found = scenario.inputs[agent].open(), []
    while (row := reader.readings(len(found))) is not None:
        found.append(row)
    reader.close()
    return found


FORMS = {
    "clean": CLEAN,
    "utf-8 mark": "load,time\n1.5,a\n-2.25,b\n1234.5,c".encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": ("Zähler Süd\n" + CLEAN.replace("time", "durée")).encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "doubled line ends": "load\r\r\n1.5\r\r\n-2.25\r\r\n1234.5\r\r\n",
    "semicolons and decimal commas": GERMAN,
    "excel's sep line": "sep=;\n" + GERMAN,
    "quoted decimal commas": 'time,load\na,"1,5"\nb,"-2,25"\nc,"1234,5"\n',
    "one column of decimal commas": "load\n1,5\n-2,25\n1234,5\n",
    "thousands with a point": GERMAN.replace("1234", "1.234"),
    "thousands with a comma": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands with a narrow space": GERMAN.replace("1234", "1\u202f234"),
    "thousands with an apostrophe": CLEAN.replace("1234", "1'234"),
    "unicode minus": CLEAN.replace("-", "−"),
    "trailing minus": CLEAN.replace("-2.25", "2.25-"),
    "full-width digits": CLEAN.replace("1.5", "１．５"),
    "exponents and signs": "load\n+15E-1\n-.225e+1\n1.2345E+03\n",
    "title": 'Meter 7; "east, site\nExported,2024\n\n' + CLEAN,
    "title like the header": "Load,\nChannel,load\nUnit,kW\n" + CLEAN,
    "other letter case and padding": CLEAN.replace("load", "LOAD").replace(",", " , "),
    "numpy's header": "# load\n1.5\n-2.25\n1234.5\n",
    "blank rows at both ends": "\n\nload\n1.5\n-2.25\n1234.5\n\n\n",
    "time stamps": 'at;load\n01.02.2024 00:00;1,5\n"Feb 1, 2024";-2,25\n2024-02-01T00:30Z;1234,5\n',
    "trailing delimiters": CLEAN.replace("5\n", "5,\n"),
    "line breaks in cells": '"local\ntime",load\n"a\nb",1.5\nc,-2.25\nd,1234.5\n',
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_readings(meter, form):
    scenario = meter(FORMS[form])
    assert (rows(scenario), scenario.warnings) == (VALUES, ())


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "1.csv: the file is empty"),
        ("time,load\n", "no row follows"),
        ("load\n1\ninf\n", 'line 3: load: "inf" is not a finite number'),
        ("load\n-Inf\n", '"-Inf" is not a finite number'),
        ("load\n1e999\n", '"1e999" is too large'),
        ("load\n9007199254740993\n", "cannot hold"),
        ("load\n5 kW\n", "with no unit"),
        ("load\n-5-\n", "not a finite number"),
        ("load\n---\n", "not a finite number"),
        ("load\n5%\n", "not a finite number"),
        ("load\n1_0\n", "not a finite number"),
        ("load\n10²\n", "not a finite number"),
        ("load\n1 2\n", "not a finite number"),
        ("load\n\x1b[2J\n", '"\\x1b[2J"'),
        ("load\n1.5\n2,5\n", 'line 3: "2,5" has another decimal mark than "1.5" on line 2'),
        ("load\n1,5\n2.500\n", "decimals or thousands"),
        ("time,load\n0,1,5\n", "line 2: the row has 3 cells, but the header on line 1 has 2"),
        ("time,load,note\n1.5,2\n", "the row has 2 cells"),
        ('time,load\n"0,1\n1,2\n', "line 2: the row is not valid CSV"),
        ("load,LOAD\n1,2\n", "not clear which column holds load"),
        (CLEAN + "Total,1233.75\n", 'line 5: the row "Total" looks like a summary'),
        (CLEAN + "Total,3\nMax,2\n", 'line 5: the row "Total"'),
        (CLEAN + "Total kWh,3\n", 'line 5: the row "Total kWh"'),
        (CLEAN + "Min,1\nMax,2\n", 'line 5: the row "Min"'),
        ("t,load\n0,1\nSubtotal,1\n1,2\n", 'line 3: the row "Subtotal"'),
        ("t,load\n0,1\n# 1,2\n2,3\n", 'line 3: the row "# 1" looks like a comment'),
        ("t,load\n//0,1\n1,2\n", 'line 2: the row "//0" looks like a comment'),
        ("time,load\n0,1,\ntime,load\n1,2,\n", 'line 3: load: "load" is not'),
        ("time,Load (kW)\n0,1\n", 'no column for load. Its header has "time", "Load (kW)"'),
        ("0,1.5\n1,2.5\n", "Add a header line with load in it"),
        ("load,X\n1,2\n", 'has a column "X" too'),
        ("load\n" + "1" * 200_000, "longer than the limit"),
        ("load\n–5\n".encode("cp1252"), "csv.encoding"),
    ],
    ids=lambda value: ascii(value[-24:]),
)
def test_a_faulty_file_is_refused_at_load(meter, refusal, content, expected):
    assert expected in refusal(meter, content, uses="load + x")


@pytest.mark.parametrize("content", ["load\n1,234\n", "t;load\n0;1,234\n", 't,load\n0,"1,234"\n'])
def test_decimals_or_thousands_is_settled_by_a_key(meter, refusal, content):
    assert 'line 2: in "1,234"' in refusal(meter, content)
    assert rows(meter(content, 'csv.decimal = ","')) == [{"load": 1.234}]
    assert rows(meter(content, 'csv.decimal = "."')) == [{"load": 1234}]


def test_other_cells_can_settle_decimals_or_thousands(meter, refusal):
    assert rows(meter("t;load\n0;1,234\n1;0,5\n"))[0] == {"load": 1.234}
    assert rows(meter("t;load\n0;1.234\n1;2.000,5\n"))[0] == {"load": 1234}
    assert rows(meter("t,load\n0,1.234\n")) == [{"load": 1.234}]
    assert "csv.decimal" in refusal(meter, "t;load\n0;1.234\n")
    assert "correct the cell or csv.decimal" in refusal(meter, CLEAN, 'csv.decimal = ","')


@pytest.mark.parametrize("empty", ["", " ", "#N/A"])
def test_an_empty_cell_keeps_its_step(meter, empty):
    assert rows(meter(f"time,load\n0,{empty}\n1,2\n")) == [
        "input load is empty on line 2 of the input file",
        {"load": 2},
    ]


@pytest.mark.parametrize("content", ["load\n1\n\n2\n", "load,note\n1,\n,\n2,ok\n"])
def test_a_blank_row_that_may_be_a_step_is_settled_by_a_key(meter, refusal, content):
    assert "line 3: this blank row" in refusal(meter, content)
    assert rows(meter(content, 'csv.blank_rows = "ignore"')) == [{"load": 1}, {"load": 2}]
    first, gap, last = rows(meter(content + "\n", 'csv.blank_rows = "sit out"'))
    assert (first, last) == ({"load": 1}, {"load": 2})
    assert "empty on line 3" in gap


def test_blank_rows_among_time_stamps_are_skipped_with_a_warning(meter):
    scenario = meter(CLEAN.replace("0:15", "\n,\n0:15"))
    assert rows(scenario) == VALUES
    assert "line 3: blank rows are not counted" in scenario.warnings[0]


def test_keys_name_a_column_and_a_code_page(meter):
    content = "t;Wirkleistung Süd (kW)\n0;–1\xa0234,5\n".encode("cp1252")
    keys = 'csv = { encoding = "cp1252", columns.load = "wirkleistung süd (kW)" }'
    assert rows(meter(content, keys)) == [{"load": -1234.5}]


def test_a_title_in_a_code_page_matches_the_name_it_spells(meter):
    assert rows(meter("Мощность\n3\n".encode("cp1251"), uses="мощность")) == [{"мощность": 3}]


def test_names_that_differ_in_case_need_columns_that_do(meter, refusal):
    assert rows(meter("P,p\n1,2\n", uses="p + P")) == [{"P": 1, "p": 2}]
    assert "not clear which column" in refusal(meter, "P\n1\n", uses="p + P")


def test_a_reading_that_only_neighbours_use_is_an_input(triangle, tmp_path):
    (tmp_path / "all.csv").write_text("Load,spare\n3,4\n")
    scenario = triangle(
        '[agents.1]\nquery.total = "load[2] + load[3]"',
        bounds="load = [0, 9]",
        defaults='input = "all.csv"',
    )
    assert [rows(scenario, agent) for agent in "123"] == [[{}], [{"load": 3}], [{"load": 3}]]
    assert "only counts the steps" in scenario.warnings[0]


def test_listed_readings_must_be_columns_of_numbers(meter, refusal):
    assert "no column for wind" in refusal(meter, CLEAN, 'readings = ["load", "wind"]')
    assert "a column holds one number" in refusal(meter, CLEAN, "lengths.load = 2")


def test_steps_may_jump_but_not_go_back(meter):
    reader = meter("load\n" + "\n".join(map(str, range(10)))).inputs["1"].open()
    assert [reader.readings(step) for step in (3, 3, 9)] == [{"load": 3}, {"load": 3}, {"load": 9}]
    with pytest.raises(ValueError, match="after step 9"):
        reader.readings(8)
    assert [reader.readings(10), reader.readings(2**53)] == [None, None]


def test_a_file_spoiled_after_the_check_stops_the_run(meter):
    file = meter(CLEAN).inputs["1"]
    file.path.write_text(CLEAN.replace("1.5", "inf"))
    with pytest.raises(RunError, match=r'line 2: load: "inf".*has changed'):
        file.open().readings(0)


def test_memory_does_not_grow_with_the_rows(meter, triangle, tmp_path):
    def peak(count):
        (tmp_path / "1.csv").write_text("time,load\n" + "0:00,1.25\n" * count)
        tracemalloc.start()
        try:
            scenario = triangle('[agents.1]\ninput = "1.csv"\nupdate.x = "load"')
            assert scenario.inputs["1"].open().readings(count - 1) == {"load": 1.25}
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    meter(CLEAN)  # builds the models
    # Keeping even one pointer for each row would take 160 kB.
    assert peak(20_000) < peak(10) + 60_000


@pytest.mark.parametrize(
    "content",
    [
        "t,load\n0,1\nYhteensä,1\nHuippu,1\n",
        "t,load\n0,1\n,1\n",
        "t,load\n0,1\n% 1,2\n2,3\n",
        "t,load\n0:00,1\nYear 2024,1\n",
        "load,t\n1,0:00\n1,Total\n",
        "load,day\n1,Monday\n1,Total\n",
    ],
)
def test_a_row_labelled_unlike_the_first_draws_a_warning(meter, content):
    [warning] = meter(content).warnings
    assert "line 3: the label" in warning


@pytest.mark.parametrize(
    "content",
    [
        "n,load\n#1,1\n#2,2\n",
        "t,load\n-1,1\n0,2\n",
        "t,load,mode\n0,1,eco\n1,2,max\n",
        "day,time,load\n1 May,0:00,1\n,0:15,2\n",
        "season,load\nSpring,1\nSummer,2\n",
    ],
)
def test_ordinary_labels_pass_in_silence(meter, content):
    scenario = meter(content)
    assert (rows(scenario), scenario.warnings) == ([{"load": 1}, {"load": 2}], ())
