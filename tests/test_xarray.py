"""xarray in and out, and NetCDF on the command line."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from command import analyzed, refusal
from numpy.testing import assert_array_equal

import fsens

xr = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")

FIXTURE = Path(__file__).parent / "fixtures" / "result_v2.json"
X = np.random.default_rng(0).random((200, 3))
FIELD = X[:, 0, None, None] * np.arange(3.0)[:, None] + X[:, 1, None, None] * np.array([1, 4.0])
DAYS = np.array(["2020-01-01", "2020-01-02", "2020-01-03"], dtype="datetime64[ns]")
ENSEMBLE = xr.Dataset(
    {
        **{name: ("member", column) for name, column in zip("abc", X.T, strict=True)},
        "heat": (("time", "member", "depth"), FIELD.transpose(1, 0, 2)),
        "peak": ("member", FIELD[:, -1, -1]),
        "crs": 0,
    },
    {"member": np.arange(1, 201), "time": DAYS, "depth": ("depth", [0.5, 2.0], {"units": "m"})},
)
INPUTS = ENSEMBLE[["a", "b", "c"]]


def analysis(x, y, **options):
    return fsens.analyze(x, y, index="delta", **options)


@pytest.fixture(scope="module")
def expected():
    return analysis(X, FIELD.reshape(200, -1))["delta"].value.reshape(3, 3, 2)


@pytest.mark.parametrize("x", [X, INPUTS, INPUTS.to_dataframe(), INPUTS.to_array("name")])
def test_a_field_keeps_its_dimensions_wherever_the_runs_lie(x, expected):
    result = analysis(x, ENSEMBLE["heat"])
    found = result.to_xarray()
    assert result.outputs[1] == "heat[time=2020-01-01,depth=2]"
    assert found["delta"].dims == ("input", "time", "depth")
    assert_array_equal(found["delta"], expected)
    assert list(found) == ["delta", "delta_low", "delta_high", "p_value", "significant"]
    assert found["depth"].identical(ENSEMBLE["depth"])
    assert_array_equal(found["time"], DAYS)


def test_the_variables_of_a_data_set_lie_along_output(expected):
    found = analysis(INPUTS, ENSEMBLE[["heat", "peak", "crs"]]).to_xarray()["delta"]
    assert_array_equal(found.sel(output="heat"), expected)
    assert_array_equal(found.sel(output="peak", depth=0.5)[:, 0], expected[:, -1, -1])


def test_results_of_plain_arrays():
    assert analysis(X, X[:, 0]).to_xarray()["delta"].dims == ("input",)
    assert analysis(INPUTS, ENSEMBLE["heat"][0], joint_output=True).to_xarray()["delta"].ndim == 1
    two = analysis(X, {"u": X[:, 0], "v": X[:, 1]}).to_xarray()
    assert two["delta"].idxmax("input").sel(output="v") == "x2"


def test_tables_that_call_the_runs_by_two_names_are_paired_by_their_rows():
    x, y = xr.DataArray(X, dims=["run", "column"]), xr.DataArray(X[:, :2], dims=["case", "column"])
    assert analysis(x, y).to_dict()["indices"] == analysis(X, X[:, :2]).to_dict()["indices"]


def test_masked_cells_stay_masked(expected):
    found = analysis(INPUTS, ENSEMBLE["heat"].where(ENSEMBLE["depth"] > 1)).to_xarray()
    assert found["delta"][..., 0].isnull().all()
    assert not found["significant"][..., 0].any()
    assert_array_equal(found["delta"][..., 1], expected[..., 1])


@pytest.mark.parametrize(
    "y",
    [
        ENSEMBLE["heat"].assign_coords(slope=(("time", "depth"), [[1, np.nan]] * 3), site="north"),
        ENSEMBLE["heat"].assign_coords(time=DAYS - DAYS[0], depth=["top", "top"]),
        ENSEMBLE["heat"].stack(cell=["time", "depth"]),
        ENSEMBLE["heat"].drop_vars(["time", "depth"]),
    ],
)
def test_the_grid_is_saved(y, tmp_path):
    result = analysis(INPUTS, y)
    result.save(tmp_path / "result.json")
    for copy in (fsens.load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))):
        xr.testing.assert_identical(copy.to_xarray(), result.to_xarray())
    assert result.to_xarray()["delta"].shape == (3, *y.isel(member=0).shape)


def test_version_two_loads_and_a_damaged_grid_is_refused(tmp_path):
    record, result = json.loads(FIXTURE.read_text()), fsens.load(FIXTURE)
    assert (
        record.items() <= (result.to_dict() | {"version": 2, "written_by": "fsens 0.1.0"}).items()
    )
    assert result.to_xarray()["delta"].sel(input="load", time="2020-01-02") == 0.25
    for change in ({"outputs": [0, 1, 2]}, {"dims": []}, {"outputs": [0, 1]}, {"coords": 3}):
        (tmp_path / "bad.json").write_text(json.dumps(record | {"grid": record["grid"] | change}))
        with pytest.raises(ValueError, match="damaged: 'grid'"):
            fsens.load(tmp_path / "bad.json")


def test_runs_in_another_order_get_a_note_and_strangers_an_error():
    assert "another order" in analysis(INPUTS, ENSEMBLE["heat"][:, ::-1]).notes[0]
    with pytest.raises(ValueError, match="share no dimension"):
        analysis(INPUTS.assign(other=("time", [1, 2, 3])), ENSEMBLE["peak"])


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_the_command_reads_netcdf(engine, expected, tmp_path):
    pytest.importorskip(engine)
    path, saved = tmp_path / "runs.nc", tmp_path / "result.json"
    ENSEMBLE.to_netcdf(path, engine=engine)
    analyzed(path, "-o", "heat", "--ignore", "peak", "--index", "delta", "--save", saved)
    found = fsens.load(saved).to_xarray()
    assert found["input"].values.tolist() == ["a", "b", "c"]
    assert_array_equal(found["delta"], expected)
    assert_array_equal(found["time"], DAYS)
    assert analyzed(path, "-o", "peak")["names"] == ["a", "b", "c"]
    assert analyzed(path, "-o", "heat", "--above", 2)["grid"]["dims"] == ["time", "depth"]
    path.write_bytes(path.read_bytes()[:900])
    assert "damaged" in refusal("analyze", path, "-o", "peak")


def test_netcdf_results_join_a_design(expected, tmp_path):
    design, results = tmp_path / "design.csv", tmp_path / "results.nc"
    INPUTS.rename(member="run").to_dataframe().to_csv(design)
    shuffled = ENSEMBLE[["heat"]].isel(member=np.random.default_rng(0).permutation(200))
    for name in ("run", "member"):
        shuffled.rename(member=name).to_netcdf(results, engine="scipy")
        found = analyzed(design, results, "--index", "delta")["indices"]["delta"]["value"]
        assert_array_equal(found, expected.reshape(3, -1))


def test_an_unclear_dimension_is_asked_for_and_unwritten_runs_are_missing(tmp_path):
    path, heat = tmp_path / "runs.nc", FIELD[:, :, 0].copy()
    heat[7] = 9.969209968386869e36
    variables = {"settings": (("k", "name"), X), "heat": (("k", "step"), heat)}
    xr.Dataset(variables, {"name": list("abc")}).to_netcdf(path, engine="scipy")
    assert "as in --run" in refusal("analyze", path, "-o", "heat")
    found = analyzed(path, "-o", "heat", "--run", "k", "--on-invalid", "drop")
    assert (found["n"], found["names"][0]) == (199, "settings[name=a]")
