import pytest
from hypothesis import given
from hypothesis import strategies as st

from tieline.errors import InputError
from tieline.formats.yamlfile import read_yaml, validate, write_yaml
from tieline.scenarios.schema import Scenario

LAUGHS = "a0: &a0 [1, 1, 1, 1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 5}]\n" for k in range(15))


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.yaml").write_bytes(text.encode(encoding))
    return read_yaml(tmp_path / "s.yaml", Scenario)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values_mean_what_people_mean(tmp_path, encoding):
    text = "# Réseau\r\ncase:\xa0no\r\ntol:\t1e-5\r\nmax_rounds: 010\r\n"
    text += "method: {<<: {name: admm}, adaptive: yes}\r\n"
    scenario = read(tmp_path, text, encoding)
    assert (scenario.case, scenario.tol, scenario.max_rounds) == ("no", 1e-5, 10)
    assert (scenario.method.name, scenario.method.adaptive) == ("admm", True)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("case: a\nregoins: 4", "line 2: unknown key 'regoins'; did you mean regions?"),
        ("Case: a", "line 1: unknown key 'Case'; did you mean case?"),
        ("case: a\nmethod:\n  name: admm\n  roh: 1", "line 4: unknown key 'method.roh'; did you mean rho?"),
        ("case: a\ncase: b", "line 2: 'case' is given twice, first on line 1"),
        ("", "case is missing"),
        ("- a", "should be lines of key: value"),
        (
            "case: a\ntol: 0,001",
            "line 2: tol should be a number, written with a decimal point, but is '0,001'",
        ),
        ("case: a\ntol: -1", "line 2: tol should be greater than 0, but is -1"),
        ("case: a\nregions: 0", "line 2: regions should be greater than or equal to 1 or"),
        ("case: a\nscale: true", "line 2: scale should be a number"),
        ("case: a\nmethod: {rho: 1}", "line 2: method: rho applies only to admm"),
        ("case: a\nmethod: amdm", "line 2: method should be 'newton', 'admm'"),
        ("case: a\nformat: 2", "format 2 is not one that this version reads"),
        ("case: a\nmethod:\n\tname: admm", "line 3: YAML is indented with spaces"),
        ('case: "C:\\grids\\my.m"', "single quotes"),
        ("case: a\n---\ncase: b", "line 2: this is not valid YAML"),
        ("case: !!python/name:os.getcwd", "tags"),
        ("case: \x07", "control character"),
        ("case: " + "[" * 5000, "nested deeper than the limit of 32"),
        ("case: &a [*a]", "nested deeper than the limit of 32"),
        (LAUGHS, "limit of 20,000 values"),
        ("a: &a 1\nb: [" + "*a, " * 101 + "]", "limit of 100 aliases"),
        ("#" * 1_000_001, "limit of 1 MB"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_gets_one_line_with_its_place(tmp_path, text, fault):
    with pytest.raises(InputError) as error:
        read(tmp_path, text)
    assert [fault in each for each in error.value.faults] == [True], error.value.faults


def test_a_number_stays_as_typed_where_text_is_wanted(tmp_path):
    assert read(tmp_path, "case: 007").case == "007"


def test_arguments_are_checked_as_files_are():
    with pytest.raises(InputError) as error:
        validate(Scenario, {"case": "a", "scale": -1, "formulation": "sdp"}, "")
    assert sorted(error.value.faults) == [
        "formulation should be 'ac', 'dc', 'soc', 'qc' or an installed plug-in, but is 'sdp'",
        "scale should be greater than or equal to 0, but is -1",
    ]


@given(
    case=st.one_of(
        st.text(max_size=10), st.sampled_from(["1e3", "007", "NULL", "tRue", "a\tb", "a:\xa0b", "<<"])
    ),
    tol=st.floats(1e-300, 1e300),
)
def test_a_written_file_reads_back(tmp_path_factory, case, tol):
    path, scenario = tmp_path_factory.getbasetemp() / "written.yaml", Scenario(case=case, tol=tol)
    write_yaml(path, scenario)
    assert read_yaml(path, Scenario) == scenario
