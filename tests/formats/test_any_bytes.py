"""Any bytes give a sound table or an input error, never another exception."""

import contextlib
import json
import random

import numpy as np
import pytest

from tests.formats import test_delimited, test_dialects, test_tntp
from tests.formats.mutations import mutate
from tests.formats.reading import DEMAND, LINKS, NODES, TURNS, read, rows, write
from transeq.errors import Findings, InputError
from transeq.models.commodity import columns as commodity
from transeq.tables.topology import build_topology

FEATURE = {
    "type": "Feature",
    "properties": {"from": 1, "to": "b", "fft": 2.5, "tags": [1, {}]},
    "geometry": {"type": "LineString", "coordinates": [[0, 0], [1, 1]]},
}
SAMPLES = {
    "csv": (test_delimited.CLEAN, "csv", LINKS),
    "european": ("Title;;\n" + test_delimited.EUROPEAN, "csv", LINKS),
    "wkt": (
        'from,to,fft,geometry\n1,2,3,"LINESTRING (0 0, 1 1)"\n2,1,3,"MULTILINESTRING ((1 1, 0 0))"\n',
        "csv",
        LINKS,
    ),
    "nodes": ("node,x,y,through,zone,is_centroid\n1,0.5,2,no,7,1\n2,3,4,yes,,0\n", "csv", NODES),
    "turns": ("from_link,to_link,penalty,banned\nA,B,1,no\n", "csv", TURNS),
    "trip matrix": (test_delimited.MATRICES["totals"], "csv", DEMAND),
    "cost matrix": (test_delimited.MATRICES["no corner"], "csv", commodity.LINKS),
    "gmns": (test_dialects.GMNS, "csv", LINKS),
    "aequilibrae": (test_dialects.AEQUILIBRAE, "csv", LINKS),
    "tntp links": (test_tntp.NETWORK, "tntp", LINKS),
    "tntp trips": (test_tntp.TRIPS, "tntp", DEMAND),
    "tntp nodes": ("node x y ;\n1 2.5 3 ;\n2 4 5 ;\n", "tntp", NODES),
    "geojson": (json.dumps({"type": "FeatureCollection", "features": [FEATURE] * 2}), "geojson", LINKS),
}


def assert_sound(table):
    for column in table.layout.columns:
        if column.required:
            assert table.frame[column.name].notna().all()
        if column.kind == "number" and column.sign != "any":
            assert not (table.numbers(column.name) < 0).any()
        if column.kind == "number" and not column.infinite:
            assert not np.isinf(table.numbers(column.name)).any()
    if table.layout.name == "links":
        topology = build_topology(table, None, None, Findings())
        assert topology.node_ids[topology.tails].tolist() == table.frame["from"].tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_sample(tmp_path, name, seeds=range(60)):
    sample, suffix, layout = SAMPLES[name]
    for seed in seeds:
        content = mutate(sample.encode(), random.Random(seed))
        try:
            with contextlib.suppress(InputError):
                assert_sound(read(write(tmp_path, content, f"table.{suffix}"), layout)[0])
        except Exception as error:
            error.add_note(f"seed {seed}: {content!r}")
            raise


@pytest.mark.parametrize("seed", range(25))
def test_any_text_survives_any_way_of_saving(tmp_path, seed):
    rng = random.Random(seed)
    ids = ["x" + "".join(rng.choices('ab07 ,;\t"|\n=-ö€', k=4)) + "y" for _ in range(12)]
    lines = [(rng.choice(ids), rng.choice(ids), rng.randrange(10**7) / 4 + 0.25) for _ in range(8)]
    delimiter, mark, end = rng.choice(",;\t|"), rng.choice(".,"), rng.choice(["\n", "\r\n"])
    text = delimiter.join(["Origin", "Destination", "Trips"]) + end
    for origin, destination, trips in lines:
        number = f"{trips:,.2f}".translate({ord(","): rng.choice(["", " ", ".,".replace(mark, "")]), ord("."): mark})
        text += delimiter.join('"' + cell.replace('"', '""') + '"' for cell in (origin, destination, number)) + end
    table, _ = read(write(tmp_path, text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))), DEMAND)
    assert rows(table, "origin", "destination", "trips") == lines
