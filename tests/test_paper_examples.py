"""The scripts for the paper's examples, at a small size."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fsens

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")


def example(name):
    return runpy.run_path(str(Path(__file__).parent.parent / "examples" / f"{name}.py"))


def beside_the_paper(text):
    """The printed figures, and those in brackets after them."""
    return np.array(re.findall(r"(\d\.\d+) \((\d\.\d+)\)", text), dtype=float).T


def test_linear(capsys):
    example("example1_linear")["main"](100_000)
    ours, papers = beside_the_paper(capsys.readouterr().out)
    ours, papers = ours.reshape(4, 6, 2), papers.reshape(4, 6, 2)  # index, input, method
    assert_allclose(ours[[0, 1, 3], :, 0], papers[[0, 1, 3], :, 0], atol=0.01)
    # From a thousandth of the paper's runs, kde-mc still smooths its total variation low.
    assert_allclose(ours[1, :, 1], papers[1, :, 1], atol=0.01)
    assert list(np.argsort(ours[0, :, 1])[:4]) == [0, 1, 5, 2]


def test_fault_tree(capsys):
    example("example2_fault_tree")["main"](100_000)
    ours, papers = beside_the_paper(capsys.readouterr().out)
    assert len(ours) == 14
    assert_allclose(ours, papers, atol=0.03)


def test_ishigami(capsys):
    example("example3_ishigami")["main"](100_000)
    text = capsys.readouterr().out
    assert "217 runs (217)" in text
    ours, papers = beside_the_paper(text)
    assert len(ours) == 33
    assert_allclose(ours, papers, atol=0.09)
    assert_allclose(ours[-9:], papers[-9:], atol=0.02)


@pytest.fixture(scope="module")
def lever_arm():
    pytest.importorskip("skfem")
    return example("example4_lever_arm")


def test_lever_arm(lever_arm, capsys):
    lever_arm["main"](10_000, 500)
    text = capsys.readouterr().out
    solves, papers = np.array(re.findall(r"(\d+) solves \((\d+)\)", text), dtype=int).T
    assert list(papers) == [25, 33, 277, 481]
    assert (solves <= papers).all()
    assert "does not resolve" not in text
    assert float(re.search(r"last surrogate: ([\d.]+)%", text)[1]) < 10


def test_a_thin_arm_whose_largest_stress_changes_place_gets_a_note(lever_arm):
    inputs = lever_arm["INPUTS"]
    pdd = fsens.PDD.fit(lever_arm["LeverArm"](thickness=40), inputs, vectorized=False)
    notes = fsens.analyze_model(pdd, inputs, 500, rng=1).notes
    assert any("does not resolve the effect of 'PV'" in note for note in notes)


def test_the_lever_arm_is_in_equilibrium(lever_arm):
    arm = lever_arm["LeverArm"]()
    row = [500, 1500, 203, 0.3, -4, 3, 6, -2]
    stiffness = lever_arm["linear_elasticity"](*lever_arm["lame_parameters"](203e3, 0.3))
    forces = stiffness.assemble(arm.basis) @ arm.displacement(row)
    reactions = [forces[dofs].sum() for dofs in arm.moved]
    assert_allclose(np.reshape(reactions, (2, 2)).sum(axis=0), [250e3, 750e3], rtol=1e-6)
    assert arm([0, 0, 203, 0.3, 2, 5, 2, 5]) < 1e-6  # a translation strains nothing
    u = np.zeros(arm.basis.N)
    u[arm.basis.nodal_dofs[0]] = 0.002 * arm.basis.mesh.p[1]
    shear = np.array([[0, 0.001, 0], [0.001, 0, 0], [0, 0, 0]])
    assert np.abs((arm.strain @ u).reshape(3, 3, -1) - shear[:, :, None]).max() < 1e-12
