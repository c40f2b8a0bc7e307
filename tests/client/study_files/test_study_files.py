import datetime
import json

import jsonschema
import openpyxl
import pytest
import yaml

import headworks
from tests.models import BASE, EXAMPLES
from tests.servers import headworks_command

STUDY = """network: town.inp
decisions:
  - pipe_size:
      pipes: all
      catalogue: pipes.csv
      optional: false
constraints:
  - pressure: {min: 30 m}
  - velocity: {max: 2 m/s}
  - supply_paths: {min: 2}
objectives: [cost, network_resilience]
"""
CLEAN = "diameter_mm,cost_per_m\n100,45.5\n152.4,1250\n"


@pytest.fixture
def load(tmp_path):
    def loaded(study=STUDY, table=CLEAN):
        for name, data in (("town.inp", BASE), ("pipes.csv", table), ("study.yaml", study)):
            (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        return headworks.load_study(tmp_path / "study.yaml")

    return loaded


def refusal(action):
    with pytest.raises(headworks.InputError) as caught:
        action()
    return str(caught.value)


def test_the_contracts_form(load):
    problem = load().spec.problem
    sizes = [
        (size.diameter_m, size.cost_per_m) for size in problem.decisions[0].pipe_size.catalogue
    ]
    assert sizes == [(0.1, 45.5), (pytest.approx(0.1524), 1250)]
    assert (problem.constraints[0].pressure.min_m, problem.constraints[1].velocity.max_m_s) == (
        30,
        2,
    )
    assert problem.network.inp == BASE.encode()


@pytest.mark.parametrize(
    "table",
    [
        "diameter_mm;cost_per_m\r\n100;45,5\r\n152,4;1.250\r\n",
        "sep=;\nDiameter (mm);Cost (€/m)\n100;45,50 €\n152,4;1 250,00\n".encode("cp1252"),
        "DIAMETER_MM\tCOST_PER_M\n100\t45.5\n152.4\t1,250\n".encode("utf-16"),
        '\ufeffPrices,,\n,,\n cost per metre , Diameter mm,\n"45,5",100,\n\n1250,"152,4",\n,,\n',
        'diameter,cost,material\n100 mm,45.5 /m,PE\n152.4 mm,"$1,250.00 per m",iron',
    ],
)
def test_tables_as_people_save_them(load, table):
    assert load(table=table).spec == load().spec


@pytest.mark.parametrize(
    "text",
    [
        "[{diameter_mm: 100, cost_per_m: 45.5}, {diameter: 152.4 mm, cost: 1250 per m}]",
        "[[diameter_mm, cost_per_m], [100, 45.5], [152.4, 1250]]",
        "|\n        " + CLEAN.replace("\n", "\n        "),
    ],
)
def test_rows_inline(load, text):
    assert load(STUDY.replace("pipes.csv", text)).spec == load().spec


def test_json_and_other_encodings(load):
    for study in (
        json.dumps(yaml.safe_load(STUDY), indent="\t"),
        STUDY.encode("utf-16"),
        f"# é\r\n{STUDY}".encode("cp1252"),
    ):
        assert load(study).spec == load().spec


def test_a_code_page_is_declared_or_warned_of(load):
    named = f"name: Łódź\n{STUDY}"
    assert load(f"{named}encoding: cp1250".encode("cp1250")).spec.name == "Łódź"
    assert [notice.code for notice in load(named.encode("cp1250")).warnings] == ["encoding"]
    assert load(json.dumps(yaml.safe_load(STUDY) | {"name": "💧"})).spec.name == "💧"


def test_a_workbook(load, tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Prices"],
        [],
        [None, "Diameter (mm)", "Cost per m"],
        [None, 100, 45.5],
        [None, "152,4", 1250],
    ):
        book.active.append(row)
    limits = book.create_sheet("Limits")
    for row in (["Node", "Min psi"], [10, 40], [7, 40], ["1e3", 40]):
        limits.append(row)
    limits["A2"].number_format = "000"
    book.save(tmp_path / "book.xlsx")
    study = STUDY.replace("pipes.csv", "book.xlsx").replace("min: 30 m", "table: book.xlsx")
    problem = load(study).spec.problem
    assert problem.decisions == load().spec.problem.decisions
    assert [row.node for row in problem.constraints[0].pressure.table] == ["010", "7", "1e3"]
    for cell, value, words in (
        ("B3", "=1+1", "'=1+1' is not a number"),
        ("A3", datetime.date(2026, 1, 2), "row 3: the spreadsheet made an ID the date"),
    ):
        limits[cell] = value
        book.save(tmp_path / "book.xlsx")
        assert words in refusal(lambda: load(study))


def test_ids_stay_as_typed(load):
    problem = load(
        STUDY.replace("pipes: all", "pipes: [010, 1e3, 1-2, NO, 1.10, 12:30]")
    ).spec.problem
    assert list(problem.decisions[0].pipe_size.pipes.ids) == [
        "010",
        "1e3",
        "1-2",
        "NO",
        "1.10",
        "12:30",
    ]


@pytest.mark.parametrize(
    ("text", "metres"),
    [("40 psi", 28.1376), ("100ft", 30.48), ("3 bar", 30.607), ("300 kPa", 30.607)],
)
def test_pressure_units(load, text, metres):
    assert load(STUDY.replace("30 m", text)).spec.problem.constraints[
        0
    ].pressure.min_m == pytest.approx(metres, abs=1e-3)


def test_us_catalogue(load):
    (size,) = (
        load(table="diameter_in,cost_per_ft\n12,30.48")
        .spec.problem.decisions[0]
        .pipe_size.catalogue
    )
    assert (size.diameter_m, size.cost_per_m) == pytest.approx((0.3048, 100))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("30 m", "30", "line 8: min: 30 needs a unit"),
        ("30 m", "30 m/s", "the unit 'm/s' is not one of m, ft, psi"),
        ("{min: 30 m}", "\n      min: 30,5 m", "with a decimal point"),
        ("optional", "optinal", "line 6: optinal: unknown key; did you mean 'optional'"),
        ("network_resilience", "network_resilence", "did you mean 'network_resilience'"),
        ("network:", "netwrok:", "line 1: netwrok: unknown key; did you mean 'network'"),
        ("pipes: all", "pipes: []", "the list is empty"),
        ("pipes: all", "pipes:", "give all, a list of IDs or conditions"),
        ("optional: false", "pipes: all", "line 6: 'pipes' is given twice"),
        ("pipes.csv", "pipe.csv", "did you mean 'pipes.csv'"),
        ("town.inp", "wntr:net3", "did you mean 'Net3'"),
        ("  - velocity", "\t- velocity", "line 9: this is not valid YAML"),
        ("[cost, network_resilience]", "[" * 100 + "]" * 100, "nested more than 32 deep"),
        (
            "[cost, network_resilience]",
            "[&a0 x," + ",".join(f"&a{n + 1} [*a{n},*a{n}]" for n in range(40)) + "]",
            "more than 5,000,000 values",
        ),
    ],
    ids=lambda text: text[:25],
)
def test_a_faulty_study_file(load, old, new, words):
    assert words in refusal(lambda: load(STUDY.replace(old, new)))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("diameter_mm;cost_per_m\n100;1.250\n", "line 2: '1.250' may mean 1250 or"),
        ("diameter_mm,cost_per_m\n100,45,5\n", "line 2: the row has more cells than the header"),
        ("diameter,cost\n100,45\n", "line 2: diameter: 100 needs a unit"),
        ("diametre_mm,cost_per_m\n100,45\n", "did you mean 'diameter_mm'"),
        ("diameter_mm,cost_per_m,rougness\n100,45,130\n", "did you mean 'roughness'"),
        ("diameter_mm,diameter_in,cost_per_m\n100,4,45\n", "two columns give the diameter"),
        ("diameter_mm,cost_per_m\n100,n/a\n", "line 2: cost_per_m: 'n/a' is not a number"),
        ("diameter_mm,cost_per_m\n", "no rows"),
    ],
)
def test_a_faulty_table(load, table, words):
    assert words in refusal(lambda: load(table=table))


def test_the_servers_findings_are_placed_in_the_files(load, client):
    definition = load(
        STUDY.replace("pipes: all", "pipes:\n        - P1\n        - p2").replace("2 m/s", "-2 m/s")
    )
    first, second = map(str, client.validate(definition))
    assert first.endswith(
        "line 6: decisions[0].pipe_size.pipes: the network has no pipe 'p2'; did you mean 'P2'?"
    )
    assert "study.yaml, line 11: constraints[1].velocity.max: must be above 0" in second
    assert "pipes.csv, line 3" in str(client.validate(load(table=CLEAN.replace("1250", "-1")))[0])


def test_the_schema_takes_the_examples_and_refuses_mistakes():
    validator = jsonschema.Draft202012Validator(json.loads(headworks_command("schema").stdout))
    validator.check_schema(validator.schema)
    for text in (STUDY, *(path.read_text() for path in EXAMPLES.glob("*.yaml"))):
        validator.validate(yaml.safe_load(text))
    for old, new in (("30 m", "30"), ("optional", "optinal"), ("cost,", "price,")):
        assert not validator.is_valid(yaml.safe_load(STUDY.replace(old, new)))
