"""NetCDF files are read as the library netCDF4 reads them."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from command import analyzed, delta, refusal
from hypothesis import example, given, settings
from hypothesis import strategies as st
from saved import read

from fsens._files import Hints, netcdf, open_table

CLASSIC = ["i1", "i2", "i4", "f4", "f8"]
TYPES = {
    "NETCDF3_CLASSIC": CLASSIC,
    "NETCDF3_64BIT_OFFSET": CLASSIC,
    "NETCDF4": [*CLASSIC, "u1", "u2", "u4", "i8", "u8"],
}
RUNS = 120
A, B, NOISE = np.random.default_rng(0).random((3, RUNS))
Y = A + 0.2 * NOISE
SHUFFLED = np.random.default_rng(1).permutation(RUNS)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def expected():
    pd.DataFrame({"a": A, "b": B, "y": Y}).to_csv("plain.csv", index=False)
    return delta(analyzed("plain.csv", "-o", "y"))


def ensemble(form="NETCDF4", **sizes):
    file = netCDF4.Dataset("runs.nc", "w", format=form)
    for dim, size in {"run": RUNS, **sizes}.items():
        file.createDimension(dim, size)
    return file


def write_variable(file, name, rng):
    """With a random type, packing and marks, from so few values that the runs hit them."""
    kind = np.dtype(rng.choice(TYPES[file.data_model]))
    is_unsigned = kind.kind == "i" and rng.random() < 0.2
    pool = np.array([0, 1, 2, 7, 50, 99, 127, *[-1, -99, -127] * (kind.kind != "u")], kind)
    if kind.kind == "f":
        pool = np.append(pool, kind.type([0.1, 1e20, np.nan]))
    fill = rng.choice(pool) if rng.random() < 0.5 else None
    endian = "big" if file.data_model == "NETCDF4" and rng.random() < 0.2 else "native"
    variable = file.createVariable(
        name,
        kind.newbyteorder(">") if endian == "big" else kind,
        ("run", "cell")[: rng.integers(1, 3)],
        fill_value=fill,
        endian=endian,
    )
    ends = np.sort(rng.choice(pool[np.isfinite(pool)], 2))
    real = rng.choice([np.float32, np.float64])
    attrs = {
        "missing_value": rng.choice(pool, rng.integers(1, 3)),
        "valid_range": ends if rng.random() < 0.7 or kind.kind == "f" else np.array([0.5, 9.5]),
        "valid_min": ends[0],
        "valid_max": ends[1],
        "scale_factor": real(rng.choice([0.001, -2, 1])),
        "add_offset": real(rng.choice([273.15, 0])),
    }
    variable.setncatts({key: value for key, value in attrs.items() if rng.random() < 0.3})
    if is_unsigned:
        variable._Unsigned = "true"
    variable.set_auto_maskandscale(False)
    for run in np.flatnonzero(rng.random(9) < 0.8):  # the others are never written
        variable[run] = rng.choice(pool, variable.shape[1:])


@pytest.mark.filterwarnings("ignore:WARNING. valid_range not used")
@settings(max_examples=40)
@given(st.sampled_from(list(TYPES)), st.sampled_from([9, None]), st.integers(0, 2**32))
@example(form="NETCDF4", runs=9, seed=1214982)  # integers near 2^64, counted from the least
@example(form="NETCDF4", runs=9, seed=9941)  # and small ones in a later block
def test_random_variables_are_what_netcdf4_reads(monkeypatch, form, runs, seed):
    monkeypatch.setattr(netcdf, "_BLOCK_VALUES", 50)
    rng = np.random.default_rng(seed)
    with ensemble(form, run=runs, cell=2) as file:
        file.createVariable("run", "i4", "run")[:9] = range(9)
        for name in "abcdef":
            write_variable(file, name, rng)
    table = open_table(["runs.nc"], Hints())
    found = table.read(range(len(table.names)))
    with netCDF4.Dataset("runs.nc") as file:
        for name in "abcdef":
            right = np.ma.filled(file[name][:].astype(float), np.nan).reshape(9, -1).T
            cells = [cell for cell in found if cell.name[0] == name]
            own = [cell.values + float(table.origins.get(cell.name, 0)) for cell in cells]
            # netCDF4 unpacks in single precision if the attributes have that.
            np.testing.assert_allclose(own, right, rtol=1e-6, atol=1e-4, err_msg=str(file[name]))


def test_a_mark_in_double_precision_hits_single_values():
    with ensemble(run=3) as file:
        variable = file.createVariable("y", "f4", "run")
        variable[:] = [1, 1e20, -999]
        variable.setncatts({"missing_value": 1e20})
    assert read("runs.nc") == {"y": [1, None, -999]}
    assert read("runs.nc", missing=("-999", "lost")) == {"y": [1, None, None]}


def test_long_integers_stay_apart_beside_gaps():
    with ensemble(run=4) as file:
        file.createVariable("n", "i8", "run")[:3] = 2**62 + np.array([0, 1, 3])
    assert read("runs.nc") == {"n": [0, 1, 3, None]}


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "julian", "none"])
def test_dates_of_every_calendar_count_in_the_units_of_the_file(calendar):
    with ensemble("NETCDF3_CLASSIC", run=4) as file:
        onset = file.createVariable("onset", "f8", "run")
        onset.setncatts({"units": "days since 0001-01-01", "calendar": calendar})
        onset[:3] = [59.5, 2, 400]
    assert read("runs.nc") == {"onset": [59.5, 2, 400, None]}


def test_what_xarray_writes_is_read_back():
    days = pd.to_datetime(["2020-01-01", None, "2020-01-04"])
    variables = {
        "day": days,
        "span": days - days[0],
        "on": [True, False, True],
        "s": ["é", "", "b"],
    }
    data = xr.Dataset({k: ("run", v) for k, v in variables.items()}, {"height": 2.0, "site": "x"})
    data.to_netcdf("runs.nc", engine="h5netcdf")
    counted = {"day": [0, None, 3], "span": [0, None, 3], "s": ["é", None, "b"]}
    assert read("runs.nc") == variables | counted


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_names_and_labels_that_are_stored_as_characters(form):
    def characters(*words):
        return np.array([word.encode() for word in words], "S6").view("S1").reshape(-1, 6)

    with ensemble(form, run=3, p=2, letters=6) as file:
        file.createVariable("p", "S1", ("p", "letters"))[:] = characters("größ", "mu    ")
        file.createVariable("x", "f8", ("run", "p"))[:] = [[1, 2], [3, 4], [5, 6]]
        file.createVariable("mesh", "S1", ("run", "letters"))[:2] = characters("fine  ", "fine")
    columns = {"x[p=größ]": [1, 3, 5], "x[p=mu]": [2, 4, 6], "mesh": ["fine", "fine", None]}
    assert read("runs.nc") == columns


def test_lists_of_any_length_do_not_spoil_the_file():
    with ensemble(run=2) as file:
        file.createVariable("y", "f8", "run")[:] = [1, 2]
        lists = file.createVariable("trace", file.createVLType("i4", "list"), "run")
        lists[0], lists[1] = np.int32([1, 2]), np.int32([3])
    assert read("runs.nc") == {"y": [1, 2]}


@pytest.mark.parametrize(
    "labels",
    [
        [f"r{i}i1p1" for i in range(RUNS)],
        [str(i) for i in range(RUNS)],
        np.arange(RUNS) * 3,
        2**62 + np.arange(RUNS),
        pd.date_range("2000-01-01", periods=RUNS),
    ],
    ids=["text", "digits", "numbers", "long numbers", "dates"],
)
@pytest.mark.parametrize("shuffled", ["x.nc", "y.nc"])
def test_labels_of_members_join_two_files(labels, shuffled, expected):
    data = xr.Dataset({"a": ("member", A), "b": ("member", B), "y": ("member", Y)})
    data = data.assign_coords(member=labels)
    for path, names in {"x.nc": ["a", "b"], "y.nc": ["y"]}.items():
        order = SHUFFLED if path == shuffled else slice(None)
        data[names].isel(member=order).to_netcdf(path, engine="h5netcdf")
    assert delta(analyzed("x.nc", "y.nc")) == pytest.approx(expected, abs=0.01)
    data[["y"]].isel(member=SHUFFLED[SHUFFLED > 4]).to_netcdf("y.nc", engine="h5netcdf")
    assert analyzed("x.nc", "y.nc")["n"] == RUNS - 5


def test_members_join_a_column_of_their_name_and_other_labels_get_a_note(expected):
    members = np.array([f"m{i}" for i in range(RUNS)])
    pd.DataFrame({"a": A, "member": members, "b": B}).to_csv("x.csv", index=False)
    results = xr.Dataset({"y": ("member", Y)}, {"member": members})
    results.sortby("member").to_netcdf("y.nc", engine="scipy")
    assert delta(analyzed("x.csv", "y.nc")) == expected
    results.assign_coords(member=np.char.upper(members)).to_netcdf("y.nc", engine="scipy")
    assert "'member' differs between them" in str(analyzed("x.csv", "y.nc")["notes"])


def test_chains_and_draws_are_both_runs():
    variables = {"a": (("chain", "draw"), [[1, 2, 3], [4, 5, 6]]), "start": ("chain", [7, 8])}
    variables["y"] = (("draw", "k", "chain"), np.arange(6).reshape(3, 1, 2))
    xr.Dataset(variables, {"chain": [0, 1]}).to_netcdf("runs.nc", engine="scipy")
    right = {"a": [1, 2, 3, 4, 5, 6], "start": [7, 7, 7, 8, 8, 8], "y[k=0]": [0, 2, 4, 1, 3, 5]}
    assert read("runs.nc") == right


def test_a_field_that_was_never_written_is_refused():
    with ensemble(cell=300) as file:
        file.createVariable("a", "f8", "run")[:] = A
        file.createVariable("y", "i2", ("run", "cell"))
    assert "'y' of runs.nc has no values" in refusal("analyze", "runs.nc", "-o", "y")
