"""Whatever a release offered, stored or pickled must keep working."""

import html
import json
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest
import released
import scipy
from command import analyzed, run
from numpy.lib import NumpyVersion
from numpy.testing import assert_allclose
from scipy import stats

import fsens
from fsens._report.page import write_report

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
POINTS = np.array([[0.5, 1.0], [0.1, 2.5], [0.9, 0.25]])
RELEASES = [released.FIXTURES / name for name in ("release_0.1.0", "release_0.1.0_7df93b2")]


def kept(pattern):
    """Repeats a test for each such `path` of any release. The first release recorded fewer."""
    paths = [path for folder in RELEASES for path in sorted(folder.glob(pattern))]
    assert paths, pattern
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.name}")


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def folder(request):
    return request.param


@pytest.fixture
def promised(folder):
    return json.loads((folder / "interface.json").read_text())


@pytest.fixture
def unpickled(folder):
    return lambda name: pickle.loads((folder / f"{name}.pickle").read_bytes())


def pickled_and_saved(path, load):
    return pickle.loads(path.read_bytes()), load(path.with_suffix(".json"))


def positional(parameters):
    return [name for name, kind in parameters.items() if kind.startswith("POSITIONAL")]


def test_every_name_keeps_its_parameters(promised):
    now = released.interface()
    assert promised["names"].keys() <= now.keys()
    for name, before in promised["names"].items():
        if before is None:
            assert now[name] is None, name
            continue
        for parameter, kind in before.items():  # one that may now go by position still goes by name
            widened = kind.replace("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD")
            assert now[name].get(parameter) in (kind, widened), name
        assert positional(now[name])[: len(positional(before))] == positional(before), name
        required = [new for new in now[name].keys() - before.keys() if "=" not in now[name][new]]
        assert not required, name


def test_every_flag_keeps_its_meaning(promised):
    now = released.flags()
    assert promised["flags"].keys() <= now.keys()
    for flag, before in promised["flags"].items():
        assert now[flag]["nargs"] == before["nargs"], flag
        # "auto" answers the same question as the default of those releases, where it errs less.
        chooses = flag == "fsens analyze --method" and now[flag]["default"] == "auto"
        assert chooses or now[flag]["default"] == before["default"], flag
        assert not now[flag]["choices"] or before["choices"], flag
        assert set(before["choices"]) <= set(now[flag]["choices"]), flag


def test_pickled_references_to_functions_and_classes(unpickled):
    """A saved scikit-learn pipeline, for one, holds `feature_scores` by its module and name."""
    assert unpickled("public_objects").items() <= released.public_objects().items()


@pytest.mark.parametrize("name", ["public_objects", "linear_normal", "salib_result"])
def test_a_pickle_opens_before_fsens_is_imported(name, folder, unpickled):
    code = "import pickle, sys; print(type(pickle.load(sys.stdin.buffer)).__name__)"
    printed = subprocess.check_output(
        [sys.executable, "-P", "-c", code], input=(folder / f"{name}.pickle").read_bytes()
    )
    assert printed.decode().strip() == type(unpickled(name)).__name__


@kept("result*.pickle")
def test_a_result_opens_with_all_that_it_held(path):
    saved = json.loads(path.with_suffix(".json").read_text())
    del saved["written_by"], saved["version"]
    pickled, loaded = pickled_and_saved(path, fsens.load)
    assert repr(pickled) == repr(loaded)
    for result in (pickled, loaded):
        assert isinstance(result, fsens.Result)
        assert saved.items() <= result.to_dict().items()
        assert [note.code for note in result.notes] == ["unknown"] * len(saved["notes"])


@kept("result_with_grid.pickle")
def test_a_result_keeps_its_grid(path):
    pytest.importorskip("xarray")
    for result in pickled_and_saved(path, fsens.load):
        assert result.to_xarray()["delta"].sel(input="a", time=2.0) == result["delta"].value[0, 1]


@kept("result_*.pickle")
def test_the_report_knows_notes_that_have_no_code(path, tmp_path):
    pytest.importorskip("matplotlib")
    pickled, loaded = pickled_and_saved(path, fsens.load)
    loaded.save(tmp_path / "again.json")
    for result in (pickled, fsens.load(tmp_path / "again.json")):
        write_report(result, None, tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text("utf-8")
        assert ("These runs cannot rank" in page) == (path.stem == "result_with_notes")
        assert ("How well the surrogate fits" in page) == (path.stem == "result_of_surrogate")
        assert ("found nothing unusual" in page) == (path.stem == "result_of_surrogate")
        assert all(page.count(html.escape(note)) == 1 for note in result.notes)


def test_a_pickled_salib_result(unpickled):
    expected = unpickled("result")["delta"].value.tolist()
    assert unpickled("salib_result").to_df()["delta"].tolist() == expected


def test_pickled_divergences(unpickled):
    alpha, own = unpickled("divergences")
    assert_allclose([alpha(16.0), own(16.0)], [-16 / 3, 225])
    assert_allclose([alpha.range, own.range], [(0, 16 / 3), (0, np.inf)])
    x = released.NORMALS.sample(500, rng=2)
    fresh = [fsens.Divergence.alpha(0.5), fsens.Divergence(released.T_MINUS_1_SQUARED, name="own")]
    for method in ("copula", "kde-mc"):
        old, new = (
            fsens.analyze(x, x.sum(axis=1), index=index, method=method).to_dict()
            for index in ([alpha, own], fresh)
        )
        assert old == new


def test_pickled_inputs(unpickled):
    normals, mixed = unpickled("inputs")
    law = stats.multivariate_normal([1, -1], [[4, 3], [3, 9]])
    assert_allclose(normals.logpdf(POINTS), law.logpdf(POINTS))
    assert np.array_equal(normals.sample(9, rng=1), released.NORMALS.sample(9, rng=1))
    assert mixed.names == ("load", "strength", "support")
    strength = stats.lognorm(np.sqrt(np.log(1.04)), scale=10 / np.sqrt(1.04))
    assert_allclose(mixed.logpdf([[3, 9, 1]]), np.log(0.25 * strength.pdf(9) * 0.75))


def test_pickled_inputs_that_hold_scipys_laws(promised, unpickled):
    if NumpyVersion(scipy.__version__) < promised["scipy"]:
        pytest.skip("pickled by a later SciPy")
    expected = stats.beta(2, 5).logpdf(POINTS[:, 0]) + stats.gamma(3, scale=2).logpdf(POINTS[:, 1])
    assert_allclose(unpickled("scipy_inputs").logpdf(POINTS), expected)


@kept("pdd*.*")
def test_a_pdd(path):
    pdd = fsens.PDD.load(path) if path.suffix == ".json" else pickle.loads(path.read_bytes())
    assert_allclose(pdd(POINTS), released.product(POINTS))
    # The product of normals with means 1 and -1, variances 4 and 9 and covariance 3.
    assert_allclose([pdd.mean, pdd.variance], [-1 + 3, 9 + 4 - 2 * 3 + 4 * 9 + 3**2])
    result = fsens.analyze_model(pdd, pdd.inputs, 100, rng=1)
    assert result.names == ("a", "b")
    codes = [note.code for note in result.notes if "cover only" in note]
    assert codes == ["unknown"] * (path.stem == "pdd_with_notes")


def test_a_pickled_kde(unpickled):
    kernels = stats.norm(released.KDE_DATA, released.KDE_WIDTHS).pdf(POINTS[:, None]).prod(axis=2)
    expected = np.average(kernels, axis=1, weights=released.KDE_WEIGHTS)
    assert_allclose(unpickled("kde").pdf(POINTS), expected, atol=1e-4 * expected.max())  # its tol


def test_pickled_exact_densities(unpickled):
    y = POINTS[:, 1]
    assert_allclose(unpickled("linear_normal")({}).logpdf(y), stats.norm(0, 19**0.5).logpdf(y))


@pytest.mark.parametrize("design", released.DESIGNS)
def test_a_store_with_beta_and_gamma_inputs(design, tmp_path, folder):
    store = shutil.copytree(folder / f"store_{design}", tmp_path / "store")
    rows = []

    def model(x):
        rows.append(len(x))
        return released.product(x)

    study = (model, released.SKEWED, released.STORED_RUNS)
    resumed = fsens.analyze_model(*study, design=design, store=store)
    assert sum(rows) <= 1  # this is another function, so one run is compared
    fresh = fsens.analyze_model(*study, design=design, rng=released.STORED_SEED)
    assert resumed.to_dict() == fresh.to_dict()


@kept("design")
def test_a_design_is_analysed_and_extended(path, tmp_path):
    copy = shutil.copytree(path, tmp_path / "design")
    design, runs = copy / "design.csv", released.DESIGN_RUNS
    result = analyzed(design, copy / "results.csv", method=())
    assert (result["names"], result["outputs"], result["n"]) == (["a", "b", "c"], ["y"], runs)
    before = design.read_text()
    assert run("sample", "--extend", "-n", 2 * runs, "-o", design)[0] == 0
    assert design.read_text().startswith(before)
    assert len(design.read_text().splitlines()) == 1 + 2 * runs
