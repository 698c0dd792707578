"""Experiment files as people save them."""

import copy

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import toml

import smeltsim
from smeltsim.cli.api import load_study
from smeltsim.ensemble.provenance import resolved

pytestmark = pytest.mark.filterwarnings("ignore::smeltsim.SmeltsimWarning")
QUICK = settings(derandomize=True, max_examples=100, deadline=None, database=None)

CLEAN = """title = "Heat, in °C"
[model]
name = "ibm"
preset = "ibmr-v1"
forcing = "synthetic"
parameters = { scheme = "individuals", f_max = 0.2 }
[design]
method = "sobol"
n = 8
[factors]
t_max = { uniform = [20.5, 23.6] }
bmm = { choice = ["none", "TpsHt"] }
salvage_expansion = { empirical = 'in/draws.csv' }
"""
WORDS = ["model", "name", "ibm", "preset", "ibmr-v1", "synthetic", "scheme", "individuals", "f_max", "design", "method"]
WORDS += ["sobol", "factors", "t_max", "uniform", "bmm", "choice", "TpsHt", "empirical"]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    (folder / "in").mkdir()
    (folder / "in" / "draws.csv").write_text("0.5\n1.5\n")

    def read(content):
        (folder / "e.toml").write_bytes(content)
        return resolved(load_study(folder / "e.toml", None))

    return read


@settings(QUICK, max_examples=30)
@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "  \n\n\t"]),
    st.sets(st.sampled_from(WORDS)),
    st.booleans(),
)
def test_any_way_of_saving_gives_the_same_experiment(read, encoding, line_end, shouted, windows):
    text = CLEAN.replace("in/draws", "in\\draws") if windows else CLEAN
    for word in shouted:
        text = text.replace(f'"{word}"', f'" {word} "').replace(word, word.upper())
    assert read(text.replace("\n", line_end).encode(encoding)) == read(CLEAN.encode())


GOOD = {
    "title": "t",
    "model": {"name": "ibm", "preset": "ibmr-v1", "forcing": "synthetic", "parameters": {"f_max": 0.2, "bmm": "P"}},
    "design": {"method": "morris", "n": 8, "levels": 4, "replicates": 1, "seed": 1},
    "factors": {"t_max": {"uniform": [21, 22], "group": "g"}, "x": {"choice": [1, 2], "weights": [1, 2]}},
    "outputs": {"variables": ["abundance"]},
    "scenarios": {
        "s": {"secchi": {"add": "x", "months": [6], "strata": [1], "years": [3]}, "parameters": {"a_c": 0.2}}
    },
}


def places(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return [place for key, item in items for place in [(*path, key), *places(item, (*path, key))]]


JUNK = st.recursive(
    st.one_of(
        st.booleans(),
        st.integers(-(2**63), 2**63 - 1),
        st.floats(allow_nan=False, allow_infinity=False),
        st.text("abx /.:", max_size=4),
    ),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["a", "add", "file", "uniform"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(QUICK, max_examples=400)
@given(st.sampled_from(places(GOOD)), JUNK)
def test_any_wrong_value_is_an_input_error_that_names_the_file(read, place, junk):
    content = inner = copy.deepcopy(GOOD)
    for key in place[:-1]:
        inner = inner[key]
    inner[place[-1]] = junk
    try:
        outcome = read("".join(f"{key} = {toml(value)}\n" for key, value in content.items()).encode())
    except smeltsim.InputError as error:
        outcome = str(error)
    assert "e.toml" in outcome if isinstance(outcome, str) else outcome["model"]["name"] == "ibm"


def test_the_limits_are_kept_before_any_work(read):
    with pytest.raises(smeltsim.InputError, match="over the limit of 1,000,000 characters"):
        read(b"# " + b"x" * 10**6)
    with pytest.raises(smeltsim.InputError, match="over the limit of 5,000 changes"):
        smeltsim.plan({"design": {"method": "fixed"}, "scenarios": {"s": {"prey": [{"multiply": 2}] * 5001}}})
    with pytest.raises(smeltsim.InputError, match="501 factors are over the limit"):
        smeltsim.plan({"factors": {f"x{i}": {"uniform": [0, 1]} for i in range(501)}})
    with pytest.raises(smeltsim.InputError, match="over the limit"):
        smeltsim.plan(
            {
                "model": {"name": lambda **x: {}},
                "design": {"method": "grid"},
                "factors": {f"x{i}": {"uniform": [0, 1]} for i in range(400)},
            }
        )
