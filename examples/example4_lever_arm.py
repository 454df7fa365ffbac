"""Example 4 of the paper: the largest von Mises stress in a lever arm (its Tables 7 and 8).

The paper does not publish its geometry, so this arm is another one. The inputs and the counts of
solves are the paper's; the indices can only be alike. Needs scikit-fem. Units are mm, N and MPa.
"""

import argparse
import warnings

import numpy as np
import skfem
from scipy import linalg, sparse, stats
from skfem.models.elasticity import lame_parameters, linear_elasticity

import fsens

INPUTS = fsens.Inputs(
    {
        "PH": fsens.lognormal(mean=507.69, std=76.15),  # kN, at pin E
        "PV": fsens.lognormal(mean=1517.32, std=227.60),
        "E": fsens.lognormal(mean=203, std=10.15),  # GPa
        "nu": fsens.lognormal(mean=0.3, std=0.015),
        "uxF": stats.uniform(-10, 10),  # mm, at pins F and G
        "uyF": stats.uniform(0, 10),
        "uxG": stats.uniform(0, 10),
        "uyG": stats.uniform(-10, 10),
    }
)

# Table 8, for each variate and order: the solves, the total variation and the reverse KL index.
PAPER = {
    (1, 2): (
        25,
        [0.021, 0.085, 0.085, 0.018, 0.436, 0.084, 0.441, 0.085],
        [0.005, 0.017, 0.016, 0.004, 0.345, 0.007, 0.344, 0.007],
    ),
    (1, 3): (
        33,
        [0.021, 0.085, 0.085, 0.018, 0.436, 0.084, 0.441, 0.085],
        [0.005, 0.017, 0.016, 0.004, 0.345, 0.007, 0.344, 0.007],
    ),
    (2, 2): (
        277,
        [0.020, 0.085, 0.088, 0.018, 0.434, 0.083, 0.438, 0.085],
        [0.005, 0.016, 0.019, 0.004, 0.344, 0.007, 0.343, 0.007],
    ),
    (2, 3): (
        481,
        [0.020, 0.085, 0.088, 0.018, 0.434, 0.083, 0.438, 0.085],
        [0.005, 0.016, 0.019, 0.004, 0.344, 0.007, 0.343, 0.007],
    ),
}
INDICES = ["total_variation", "reverse_kl"]
BANDWIDTH = 0.25  # times Scott's rule, as for the uniform inputs of Example 3

# The arm is an S-shaped plate, deepest at the middle pin. Its grid of bricks has unit spacing
# before it is bent, and each pin's hole takes the place of two by two bricks. The arm and its
# loads are symmetric about its middle plane, so only the front half is meshed.
BRICKS = (28, 6, 1)
PINS = {"E": 3, "F": 12, "G": 25}  # grid lines along the arm
HALF_WAVE = 11  # bricks in each bow of the S
LENGTH, THICKNESS, CRANK, END_DEPTH, MIDDLE_DEPTH, PIN_RADIUS = 2400, 120, 220, 400, 460, 80


def lever_arm_mesh(thickness):
    """The mesh, and for each pin the nodes around its hole."""
    grid = skfem.MeshHex.init_tensor(*(np.arange(count + 1.0) for count in BRICKS))
    middle = BRICKS[1] // 2

    def distance(points, line):
        return np.maximum(abs(points[0] - line), abs(points[1] - middle))

    centres = grid.p[:, grid.t].mean(axis=1)
    in_hole = np.any([distance(centres, line) < 1 for line in PINS.values()], axis=0)
    grid = grid.remove_elements(np.flatnonzero(in_hole))

    def bend(along, across):
        swell = np.interp(along, [PINS["E"], PINS["F"], PINS["G"]], [0, 1, 0])
        depth = END_DEPTH + (MIDDLE_DEPTH - END_DEPTH) * swell
        rise = CRANK * np.sin(np.pi * (along - PINS["F"]) / HALF_WAVE)
        return np.array([along / BRICKS[0] * LENGTH, rise + depth * (across / BRICKS[1] - 0.5)])

    points = np.vstack([bend(*grid.p[:2]), thickness / 2 * grid.p[2] / BRICKS[2]])
    holes = {pin: np.flatnonzero(distance(grid.p, line) == 1) for pin, line in PINS.items()}
    for pin, nodes in holes.items():
        centre = bend(PINS[pin], middle)[:, None]
        spokes = points[:2, nodes] - centre
        points[:2, nodes] = centre + PIN_RADIUS * spokes / np.hypot(*spokes)
    return skfem.MeshHex(points, grid.t), holes


class LeverArm:
    """One linear-elastic solve for each call.

    The stiffness is lambda K1 + mu K2, so both parts are assembled once, and a solve is one banded
    Cholesky factorisation.
    """

    def __init__(self, thickness=THICKNESS):
        mesh, holes = lever_arm_mesh(thickness)
        self.basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementHex1()), intorder=2)
        dofs = self.basis.nodal_dofs
        # The pins act on the outer face, and the middle plane stays in place.
        faces = {pin: nodes[mesh.p[2, nodes] == thickness / 2] for pin, nodes in holes.items()}
        self.loaded = [dofs[axis, faces["E"]] for axis in (0, 1)]
        # A pin bears on the two ends of a diameter in each direction, so the arm can turn on it.
        self.moved = [
            dofs[axis, faces[pin][np.argsort(mesh.p[axis, faces[pin]])[[0, -1]]]]
            for pin in "FG"
            for axis in (0, 1)
        ]
        held = dofs[2, mesh.p[2] == 0]
        along_arm = dofs[:, np.lexsort(mesh.p[::-1].round(6))].T.ravel()
        self.free = along_arm[~np.isin(along_arm, np.concatenate([*self.moved, held]))]
        self.parts = [linear_elasticity(*lame).assemble(self.basis) for lame in ((1, 0), (0, 1))]
        self.bands = lower_bands([part[self.free][:, self.free] for part in self.parts])
        self.strain = strain_operator(self.basis)

    def displacement(self, row):
        horizontal, vertical, modulus, poisson, *pins = row
        lam, mu = lame_parameters(1000 * modulus, poisson)
        u, force = np.zeros((2, self.basis.N))
        for dofs, shift in zip(self.moved, pins, strict=True):
            u[dofs] = shift
        for dofs, load in zip(self.loaded, (-horizontal, -vertical), strict=True):
            force[dofs] = 1000 * load / 2 / len(dofs)
        force -= lam * (self.parts[0] @ u) + mu * (self.parts[1] @ u)
        stiffness = lam * self.bands[0] + mu * self.bands[1]
        u[self.free] = linalg.solveh_banded(
            stiffness, force[self.free], lower=True, overwrite_ab=True, check_finite=False
        )
        return u

    def __call__(self, row):
        """The largest von Mises stress of any brick."""
        _, mu = lame_parameters(1000 * row[2], row[3])
        strain = (self.strain @ self.displacement(row)).reshape(3, 3, -1)
        deviator = strain - np.eye(3)[:, :, None] * np.trace(strain) / 3
        return 2 * mu * np.sqrt(1.5 * np.sum(deviator**2, axis=(0, 1)).max())


def lower_bands(matrices):
    """Symmetric sparse matrices in LAPACK's banded form, with one width for all."""
    triangles = [sparse.tril(matrix).tocoo() for matrix in matrices]
    width = 1 + max((triangle.row - triangle.col).max() for triangle in triangles)
    bands = [np.zeros((width, matrix.shape[0]), order="F") for matrix in matrices]
    for band, triangle in zip(bands, triangles, strict=True):
        band[triangle.row - triangle.col, triangle.col] = triangle.data
    return bands


def strain_operator(basis):
    """The sparse matrix from displacements to the (3, 3, bricks) mean strains, flattened."""
    weights = basis.dx / basis.dx.sum(axis=1, keepdims=True)
    gradients = np.array([(function[0].grad * weights).sum(axis=-1) for function in basis.basis])
    strains = (gradients + gradients.swapaxes(1, 2)) / 2
    rows = np.arange(strains[0].size).reshape(strains[0].shape)
    rows, columns = np.broadcast_arrays(rows, basis.element_dofs[:, None, None, :])
    return sparse.csr_array((strains.ravel(), (rows.ravel(), columns.ravel())))


def print_row(label, values, paper=None):
    print(f"  {label:18}", *(f"{value:7.3f}" for value in values))
    if paper is not None:
        print_row("  the paper's arm", paper)


def main(samples, solves, thickness=THICKNESS):
    arm = LeverArm(thickness)
    print(f"Table 8 from {samples:,} samples, for an arm with {len(arm.free):,} unknowns")
    print(f"{'':20}", *(f"{name:>7}" for name in INPUTS.names))
    for (variate, order), (paper_solves, *paper) in PAPER.items():
        pdd = fsens.PDD.fit(arm, INPUTS, variate=variate, order=order, vectorized=False)
        print(f"variate {variate}, order {order}: {pdd.evaluations} solves ({paper_solves})")
        result = fsens.analyze_model(
            pdd, INPUTS, samples, index=INDICES, method="kde-mc", bandwidth=BANDWIDTH, rng=1
        )
        for index, expected in zip(INDICES, paper, strict=True):
            print_row(index, result[index].value, expected)

    x = INPUTS.sample(solves, rng=2)
    stress = np.array([arm(row) for row in x])
    direct = fsens.analyze(x, stress)["delta"].value
    result = fsens.analyze_model(pdd, INPUTS, samples, rng=1)
    surrogate = result["delta"].value
    print("\nDelta by the default method")
    print_row("last surrogate", surrogate)
    print_row(f"{solves:,} solves", direct)
    print(f"Largest difference: {np.abs(surrogate - direct).max():.3f}")
    measured = np.sqrt(np.mean((pdd(x) - stress) ** 2)) / stress.std()
    print(f"Error of the last surrogate: {measured:.1%}; its own estimate is {pdd.error:.1%}")
    for note in result.notes:
        print(note)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=float, default=1e6, help="samples of each surrogate")
    parser.add_argument("--solves", type=float, default=1e4, help="direct solves to compare with")
    parser.add_argument("--thickness", type=float, default=THICKNESS, help="of the arm, in mm")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fsens.SensitivityWarning)  # the direct solves are the check
    main(int(arguments.runs), int(arguments.solves), arguments.thickness)
