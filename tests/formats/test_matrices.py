"""Matrices of numbers, from OMX, numpy and DataFrames. All data here is invented."""

import h5py
import numpy as np
import pandas as pd
import pytest

from tests.formats.reading import DEMAND, LINKS, read, refusal, rows, source
from transeq.errors import Findings
from transeq.formats import matrix, read_tables, request
from transeq.models.commodity import columns as commodity
from transeq.tables.data import NetworkData

TRIPS = ("origin", "destination", "trips")


@pytest.mark.parametrize("kind", ["f4", ">f8", "i2", "u8"])
def test_an_array_has_zones_from_one_and_says_so(kind):
    table, notices = read(np.array([[0, 3], [4, 5]], kind), DEMAND)
    assert rows(table, *TRIPS) == [("1", "2", 3), ("2", "1", 4), ("2", "2", 5)]
    assert "its zones are taken to be 1 to 2" in notices


def test_an_array_of_costs_has_no_link_where_it_has_no_number():
    table, _ = read(np.array([[np.nan, 0], [np.inf, np.nan]]), commodity.LINKS)
    assert rows(table, "from", "to", "cost") == [("1", "2", 0)]


@pytest.mark.parametrize(
    ("array", "fault"),
    [
        (np.array([[0, 1], [-2, 0]]), "row 2, column 1: '-2' is negative"),
        (np.array([[0, np.inf], [2, 0]]), "row 1, column 2: 'inf' is not finite"),
        (np.ma.masked_equal([[0, 1], [9, 0]], 9), "row 2, column 1: the cell is blank"),
        (np.ones((5, 3)), "not a square of numbers. Its shape is (5, 3)"),
        (np.ones((2, 2, 2)), "not a square of numbers"),
        (np.array([["a", "b"], ["c", "d"]]), "not a square of numbers"),
    ],
)
def test_the_faults_of_an_array_are_placed(array, fault):
    assert fault in refusal(array, DEMAND)


def test_an_array_is_no_table_of_roads_and_has_no_lookup():
    assert "cannot be the links table" in refusal(np.eye(2), LINKS)
    assert "give DataFrame(array, ids, ids)" in refusal(np.eye(2), DEMAND, lookup="taz")


@pytest.mark.parametrize("zones", [127, 128, 129])
def test_blocks_and_narrow_codes_lose_no_cell(tmp_path, monkeypatch, zones):
    monkeypatch.setattr(matrix, "BLOCK_CELLS", 20 * zones)
    trips = np.random.default_rng(0).integers(0, 3, (zones, zones))
    with h5py.File(tmp_path / "trips.omx", "w") as file:
        file.create_dataset("data/m", data=trips, chunks=(7, 9))
    table, _ = read(tmp_path / "trips.omx", DEMAND)
    down, across = np.nonzero(trips)
    wanted = zip(map(str, down + 1), map(str, across + 1), trips[down, across], strict=True)
    assert rows(table, *TRIPS) == list(wanted)
    assert table.frame.index.tolist() == list(down + 1)
    assert table.frame["origin"].dtype == table.frame["destination"].dtype == "category"


def test_labels_are_trimmed_and_checked_as_any_id_is():
    def labelled(*labels):
        return pd.DataFrame([[0, 1], [2, 0]], list(labels), list(labels))

    assert rows(read(labelled(" a", "a "), DEMAND)[0], *TRIPS) == [("a", "a", 1), ("a", "a", 2)]
    assert "row 2: '#REF!' is a spreadsheet's error" in refusal(labelled("a", "#REF!"), DEMAND)
    assert "row 2: the cell is blank" in refusal(labelled("a", " "), DEMAND)


def test_a_file_is_read_once_for_all_its_matrices(tmp_path, monkeypatch):
    path = tmp_path / "trips.omx"
    with h5py.File(path, "w") as file:
        file["data/car"] = [[0, 1], [0, 0]]
        file["data/truck"] = [[0, 0], [2, 0]]
    opened = []
    read_bytes = request.read_bytes
    monkeypatch.setattr(request, "read_bytes", lambda *given: opened.append(given[0]) or read_bytes(*given))
    sources = {name: (source(path, matrix=name), DEMAND) for name in ("car", "truck")}
    inputs = read_tables(sources, NetworkData(), Findings())
    assert [rows(table, *TRIPS) for table in inputs.tables.values()] == [[("1", "2", 1)], [("2", "1", 2)]]
    assert opened == [path]
    assert list(inputs.hashes) == [str(path)]


@pytest.mark.parametrize("array", [np.array([[0, 3], [4, 0]], ">i2"), np.array([[0, 4], [3, 0]], "f4").T])
def test_a_npy_file_is_read_as_its_array_is(tmp_path, array):
    np.save(tmp_path / "trips.npy", array)
    table, notices = read(tmp_path / "trips.npy", DEMAND)
    assert rows(table, *TRIPS) == [("1", "2", 3), ("2", "1", 4)]
    assert "its zones are taken to be 1 to 2" in notices


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_npz_file_has_matrices_and_a_lookup_by_name(tmp_path, save):
    path = tmp_path / "trips.npz"
    save(path, car=[[0, 1], [0, 0]], truck=[[0, 0], [2.5, 0]], zone=["Töölö", "007"])
    assert rows(read(path, DEMAND, matrix="truck")[0], *TRIPS) == [("007", "Töölö", 2.5)]
    assert "more than one matrix: car, truck" in refusal(path, DEMAND)
    assert "has no lookup 'taz'" in refusal(path, DEMAND, matrix="car", lookup="taz")
    assert "not the kind of file that has a sheet" in refusal(path, DEMAND, sheet="car")


def test_a_numpy_file_that_is_cut_short_or_pickled_is_refused(tmp_path):
    path = tmp_path / "trips.npy"
    np.save(path, np.ones((3, 3)))
    path.write_bytes(path.read_bytes()[:-1])
    assert "cannot be read as a numpy file" in refusal(path, DEMAND)
    np.save(path, np.ones((3, 3), object))
    assert "holds Python objects" in refusal(path, DEMAND)
    np.savez(tmp_path / "trips.npz", car=np.eye(2), zone=np.array(["a", "b"], object))
    assert "labels with dtype=str" in refusal(tmp_path / "trips.npz", DEMAND)
