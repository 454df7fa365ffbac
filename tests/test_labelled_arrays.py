"""Which dimensions hold the runs, and masks that come row by row."""

import numpy as np
import pytest
from command import analyzed
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

import fsens
from fsens._data.columns import read_columns
from fsens._data.fields import run_dimensions

xr = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")

N = 40
X = np.random.default_rng(3).random((N, 2))
Y = X[:, :1] * np.linspace(1, 2, N) + 0.2 * X[:, 1:]  # (runs, steps), and square


def delta(x, y, **options):
    return fsens.analyze(x, y, index="delta", **options)


def doubts(result):
    return [note for note in result.notes if note.code == "run_dimension"]


@pytest.fixture(scope="module")
def expected():
    return delta(X, Y)["delta"].value


@pytest.mark.parametrize("name", ["run", "Member", "realization", "ensemble_member", "samples"])
@pytest.mark.parametrize(
    "x",
    [
        X,
        xr.Dataset({"a": ("k", X[:, 0]), "b": ("k", X[:, 1])}),
        xr.DataArray(X.T, dims=["p", "run"]),
    ],
)
def test_a_square_array_is_read_by_name(x, name, expected):
    result = delta(x, xr.DataArray(Y.T, dims=["time", name]))
    assert_array_equal(result["delta"].value, expected)
    assert not doubts(result)


def test_names_for_the_runs_go_before_a_shared_dimension():
    x, y = xr.DataArray(X, dims=["run", "column"]), xr.DataArray(Y[:, :2], dims=["case", "column"])
    assert_array_equal(delta(x, y)["delta"].value, delta(X, Y[:, :2])["delta"].value)


def test_what_is_open_is_said(expected):
    result = delta(X, xr.DataArray(Y, dims=["k", "step"]))
    assert_array_equal(result["delta"].value, expected)
    assert "along 'k', but might lie along 'step'" in doubts(result)[0]
    assert "'member'" in doubts(delta(X, xr.DataArray(Y[:, :3], dims=["time", "member"])))[0]
    both = xr.DataArray(X, dims=["k", "j"])
    assert len(doubts(delta(both, both * 2))) == 1


def test_what_is_settled_gets_no_note():
    frame = xr.Dataset({"a": ("k", X[:, 0])}).to_dataframe()
    for x, y in [
        (X, xr.DataArray(Y)),
        (X, xr.DataArray(Y[:, :3].T, dims=["step", "k"])),
        (X, xr.DataArray(Y[:, :3].T, dims=["case", "run"])),
        (frame, xr.DataArray(Y.T, dims=["step", "k"])),
        (frame.to_xarray(), xr.DataArray(Y[:, :3].T, dims=["member", "k"])),
        (xr.DataArray(X.T, dims=["parameter", "k"]), Y[:, 0]),
    ]:
        result = delta(x, y)
        assert (result.n, doubts(result)) == (N, [])
        assert result["delta"].value[0].min() > 0.4


def test_the_rule_for_a_whole_data_set():
    def found(*dims):
        return run_dimensions([xr.DataArray(np.zeros([2] * len(d)), dims=d) for d in dims])

    assert found(["time"], ["time", "member"]) == [("member",)]
    assert found(["k"], ["time", "k"]) == [("k",)]
    assert found(["time", "k"]) == [("time",), ("k",)]
    assert found(["draw", "school", "chain"]) == [("chain", "draw")]


def test_chains_and_draws_are_both_runs():
    steps = np.random.default_rng(0).normal(size=(3, 4, 500))
    draws = lfilter([1], [1, -0.9], steps)
    posterior = xr.Dataset({k: (("chain", "draw"), v) for k, v in zip("abc", draws, strict=True)})
    y, rows = posterior["a"] + posterior["c"] / 2, draws.reshape(3, -1).T
    stated = delta(rows, y.values.ravel(), design="chain")
    for x, own in [(posterior, y), (posterior, y.T), (rows, y), (posterior, y.values.ravel())]:
        result = delta(x, own)
        assert (result.n, result.design, doubts(result)) == (2000, "chain", [])
        assert_array_equal(result["delta"].high, stated["delta"].high)
    assert result.effective_n < 400  # (1 - 0.9) / (1 + 0.9) of the draws is 105
    assert delta(posterior, y, design="random").design == "random"
    assert delta(draws.T.reshape(-1, 3), y.T)["delta"].value[0] > 0.4
    with pytest.raises(ValueError, match="2000 rows and y has 1600"):
        delta(posterior, y[:, 100:])
    series = y * xr.DataArray([1, 2], {"time": [0, 5]})
    assert delta(posterior, series).to_xarray()["delta"].dims == ("input", "time")
    assert "'chain', 'draw'" in doubts(delta(posterior.isel(chain=[0, 1]), np.arange(500.0)))[0]


@pytest.mark.parametrize("kind", [list, tuple])
@pytest.mark.parametrize("dtype", [float, int])
def test_rows_keep_their_masks(kind, dtype):
    table = np.ma.masked_equal(np.array([[1, 2], [-9, 4], [5, -9]], dtype), -9)
    records = table.view([("a", dtype), ("b", dtype)])[:, 0]
    for rows in (table, [[1, 2], *table[1:]], records):
        columns, _ = read_columns(kind(rows), "y")
        assert_array_equal([c.values for c in columns], [[1, np.nan, 5], [2, 4, np.nan]])
    assert_array_equal(read_columns(kind(table[:, 0]), "y")[0][0].values, [1, np.nan, 5])


def test_the_command_takes_a_posterior_for_chains(tmp_path):
    a, b = np.random.default_rng(1).normal(size=(2, 4, 50))
    dims, path = ("chain", "draw"), tmp_path / "posterior.nc"
    xr.Dataset({"a": (dims, a), "b": (dims, b), "y": (dims, a + b)}).to_netcdf(path, engine="scipy")
    for flags, design in (([], "chain"), (["--design", "random"], "random")):
        found = analyzed(path, "-o", "y", *flags)
        assert (found["n"], found["names"], found["design"]) == (200, ["a", "b"], design)
