import pytest

from tests.verify import examples
from tests.verify.folders import assert_verified, run_from_files

CSV, ARROW, LAYERS = ["csv"], [], ["csv", "gpkg", "geojson"]
RUNS = {
    "town": (examples.town(analysis=examples.EVERY_ANALYSIS), "solved", CSV),
    "town without routes": (examples.town(analysis=examples.EVERY_ANALYSIS | {"routes": False}), "solved", CSV),
    "classes": (examples.town_with_classes(analysis=examples.EVERY_ANALYSIS), "solved", ARROW),
    "town cut off": (examples.town_cut_off(), "infeasible", CSV),
    "ports": (examples.ports(), "solved", CSV),
    "spatial prices": (examples.ports("spatial-price"), "solved", ARROW),
    "ports cut off": (examples.ports_cut_off(), "infeasible", CSV),
    "town on a map": (examples.town(), "solved", LAYERS),
    "ports on a map": (examples.ports_cut_off(), "infeasible", LAYERS),
}


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """Gives the verified results of an example by its name. A test that spoils them must put them back."""
    folders = {}

    def results(name):
        if name not in folders:
            scenario, status, formats = RUNS[name]
            folders[name] = run_from_files(scenario, tmp_path_factory.mktemp("example"), status, formats)
            assert_verified(folders[name])
        return folders[name]

    return results
