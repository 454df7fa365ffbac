"""Use a bare install of fsens, with no extras, as a newcomer would. Run it outside the checkout."""

import contextlib
import json
import platform
import shutil
import subprocess
import tempfile
import zipfile
from importlib import resources
from importlib.metadata import version
from pathlib import Path

import numpy as np
from scipy import stats

import fsens

# For y = 2 a + b with standard normal inputs, the mutual information is -log(1 - rho^2) / 2.
EXACT = -0.5 * np.log(1 - np.array([0.8, 0.2, 0.0]))
INPUTS = fsens.Inputs({name: stats.norm() for name in "abc"})


def model(x):
    return 2 * x[:, 0] + x[:, 1]


def command(*arguments):
    return subprocess.run([shutil.which("fsens"), *arguments], capture_output=True, text=True)


def check_the_command_line():
    x = INPUTS.sample(20_000, rng=1)
    np.savetxt("runs.csv", np.c_[x, model(x)], delimiter=",", header="a,b,c,y", comments="")
    done = command("analyze", "runs.csv", "--output", "y", "--json")
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)["indices"]["mutual_information"]["value"]
    np.testing.assert_allclose(found, EXACT, atol=0.03)
    assert "[" in command("analyze", "runs.csv", "--output", "y").stdout


def check_the_other_kernels():
    pdd = fsens.PDD.fit(model, INPUTS, variate=1, order=2)
    np.testing.assert_allclose(pdd.sobol().first, [0.8, 0.2, 0], atol=1e-9)
    result = fsens.analyze_model(pdd, INPUTS, 20_000, rng=1)
    np.testing.assert_allclose(result["mutual_information"].value, EXACT, atol=0.03)
    density = fsens.KDE([-1.0, 1.0], bandwidth=[1.0]).pdf([0.0])
    np.testing.assert_allclose(density, stats.norm.pdf(1), rtol=1e-3)


def check_designs_and_the_surrogate():
    x = INPUTS.sample(2048, design="sobol", rng=1)
    twice = np.vstack([x, x[:700]])
    for rows, options in ((x, {}), (twice, {}), (x[:128], {"method": "surrogate"})):
        result = fsens.analyze(rows, model(rows), **options)
        np.testing.assert_allclose(result["mutual_information"].value, EXACT, atol=0.06)
    assert fsens.analyze(x, model(x), groups={"pair": [1, 2]}, given=[0]).significant.all()
    first = fsens.analyze(x, model(x), index="sobol_first")["sobol_first"]
    np.testing.assert_allclose(first.value, [0.8, 0.2, 0], atol=0.03)
    fitted = fsens.PDD.from_data(x[:50], model(x[:50]), INPUTS)
    np.testing.assert_allclose(fitted.sobol().total, [0.8, 0.2, 0], atol=1e-6)


def check_that_extras_say_how_to_install_them():
    Path("runs.parquet").write_bytes(b"PAR1")
    with zipfile.ZipFile("runs.xlsx", "w") as workbook:
        workbook.writestr("xl/workbook.xml", "")
    for extra, *arguments in (
        ("plot", "runs.csv", "--plot", "ranking.png"),
        ("plot", "runs.csv", "--report", "report.html"),
        ("parquet", "runs.parquet"),
        ("excel", "runs.xlsx"),
    ):
        done = command("analyze", *arguments, "--output", "y")
        assert done.returncode == 2 and "Traceback" not in done.stderr, done.stderr
        assert "pip install" in done.stderr and f"fsens[{extra}]" in done.stderr, done.stderr
    result = fsens.analyze_model(model, INPUTS, 1000, rng=1)
    for feature in result.plot, result.to_frame:
        np.testing.assert_raises_regex(ImportError, "pip install", feature)


def check_the_types_are_shipped():
    package = Path(str(resources.files("fsens")))
    kernels = [path for path in (package / "_kernels").iterdir() if path.suffix in (".so", ".pyd")]
    assert kernels and (package / "py.typed").exists()
    for kernel in kernels:
        assert kernel.with_name(kernel.name.split(".")[0] + ".pyi").exists(), kernel


if __name__ == "__main__":
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {version('scipy')}")
    fsens.show_config()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        check_the_command_line()
        check_the_other_kernels()
        check_designs_and_the_surrogate()
        check_that_extras_say_how_to_install_them()
    check_the_types_are_shipped()
