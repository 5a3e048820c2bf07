import pytest

import transeq
from transeq.cli import main
from transeq.scenario import load
from transeq.scenario.examples import write_example

HEIR = """
extends = "../town/scenario.toml"
data.nodes = ""
output.formats = ["csv"]
data.link_edits.new-bridge.toll = 1

[[constraints]]
name = "old-bridge"
max = 800

[[constraints]]
name = "ring"
where = { to = "Ring", from = "Westwood" }
max = 700

[variants.open]
constraints.old-bridge = ""
"solver.method" = "newton"

[variants."a/b"]
constraints.ring.where = { to = "Centre" }
"""


@pytest.fixture
def heir(tmp_path):
    write_example("traffic", tmp_path / "town")
    (tmp_path / "plans").mkdir()
    (tmp_path / "plans/heir.toml").write_text(HEIR)
    return tmp_path / "plans/heir.toml"


def test_keys_merge_and_each_path_starts_from_its_own_file(heir, tmp_path):
    (tmp_path / "last.toml").write_text('extends = "plans/heir.toml"\ndata.demand = { file = "trips.csv" }')
    scenario = load(tmp_path / "last.toml")
    assert scenario.data.links.file == str(tmp_path / "town/links.csv")
    assert scenario.data.demand.file == str(tmp_path / "trips.csv")
    assert scenario.data.nodes is None
    assert scenario.data.link_edits == {"new-bridge": {"toll": 1}}
    assert [(c.name, c.links, c.max) for c in scenario.constraints] == [
        ("old-bridge", ["old-bridge"], 800),
        ("ring", None, 700),
    ]
    assert (scenario.output.formats, scenario.output.units.cost) == (["csv"], "min")


def test_a_variant_is_its_overrides_and_set_comes_after(heir):
    assert load(heir, variant="open") == load(heir, ["constraints.old-bridge=", "solver.method=newton"])
    assert load(heir, ["solver.method=adm"], variant="open").solver.method == "adm"
    assert load(heir, variant="a/b").constraints[1].where == {"to": "Centre"}
    assert load(heir, variant="base") == load(heir)


def test_run_check_and_verify(heir):
    assert main(["check", str(heir), "--variant", "a/b"]) == 0
    assert main(["run", str(heir), "--variant", "open"]) == 0
    assert main(["verify", str(heir.parent / "results/heir-open")]) == 0
    assert list(transeq.load_results(heir.parent / "results/heir-open").constraints["name"]) == ["ring"]


def test_a_fault_is_laid_in_the_file_that_has_it(heir, tmp_path):
    base = tmp_path / "town/scenario.toml"
    base.write_text("titel = 'x'\n" + base.read_text())
    with pytest.raises(transeq.InputError, match=r"^scenario\.toml, row 1: titel is not a known key"):
        load(heir)


@pytest.mark.parametrize("given", ["town", "town/scenario", "town/links.csv"])
def test_what_is_no_scenario_is_pointed_to_one(heir, tmp_path, given):
    with pytest.raises(transeq.InputError, match=r"such as .*town.scenario\.toml"):
        load(tmp_path / given)


@pytest.mark.parametrize(
    ("text", "variant", "told"),
    [
        ('extends = "heir.toml"', None, "row 1: the scenarios extend one another without end"),
        ('extends = "gone.toml"', None, "there is no file"),
        ("extends = [1]", None, "extends must be the path"),
        ("variants = 3", None, "each variant must be a table"),
        ("[variants.base]", None, "no variant may be called base"),
        (HEIR, "opem", "Did you mean 'open'"),
        (HEIR + "constraints.rign.max = 1", "a/b", "variants.a/b: 'rign' names none of the constraints"),
        (HEIR + "extends = 'x'", "a/b", "only at the top of a scenario file"),
    ],
)
def test_refusals(heir, text, variant, told):
    heir.write_text(text)
    with pytest.raises(transeq.InputError, match=told):
        load(heir, variant=variant)
