"""The default method for one input and one output, in NumPy, from the equations of docs/method.md.

It shares no code with fsens. It takes continuous columns with no ties but those of whole clusters,
and is told the design: the clusters, and whether the runs are evenly spread.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import spatial, special, stats

FOLDS, SPARSE, SEARCH_PRIOR = 8, 0.3, 0.15
# (1): the multiple of |t - 1| in f, the gain and the cost of the rest, and its curvature.
TERMS = {
    "delta": (0.5, np.zeros_like, np.zeros_like, 0),
    "mutual_information": (0, np.log, lambda r: r - 1, 1),
    "hellinger": (0, lambda r: 1 - r**-0.5, lambda r: r**0.5 - 1, 0.5),
}


def cells_of(values, count):
    """(2)"""
    ranks = (stats.rankdata(values) - 0.5) / len(values)
    return np.floor(count * (np.arcsin(2 * ranks - 1) / np.pi + 0.5)).astype(int)


def gaussian(rows, columns, sigma):
    gaps = np.abs(rows[:, None] - columns) / sigma
    return np.where(gaps <= 3.5, np.exp(-(gaps**2) / 2), 0)


@dataclass
class Curves:
    rows: np.ndarray
    box: np.ndarray
    area: np.ndarray


def box_areas(x, y):
    """(13): both areas of each run's box, in ranks squared; infinite if it strays from the rest."""
    points = np.column_stack([stats.rankdata(x), stats.rankdata(y)])
    near = points[spatial.KDTree(points).query(points, 7)[1]]

    def axes(cloud):
        centred = cloud - cloud.mean(axis=1, keepdims=True)
        scatter = centred.swapaxes(1, 2) @ centred / (cloud.shape[1] - 1) + np.eye(2) / 12
        variances, directions = np.linalg.eigh(scatter)
        return *variances.T, directions[..., 0]

    across, along, normal = axes(near[:, 1:])
    offset = ((points - near[:, 1:].mean(axis=1)) * normal).sum(axis=1)
    strays = offset**2 > 9 * (across + 0.3 * np.sqrt(along))
    across, along, _ = axes(near)
    bare = np.maximum(across - 0.3 * np.sqrt(along), across / 256)
    return np.where(strays, np.inf, 12 * np.sqrt(along * np.array([across, bare])))


def find_curves(x, y):
    n, (box, area) = len(x), box_areas(x, y)
    rows = np.flatnonzero(box < 4.2 * n ** (5 / 6))
    return (
        Curves(rows, box[rows] / (6 * n), area[rows] / (6 * n)) if len(rows) >= 0.03 * n else None
    )


class Table:
    """The counts of two columns, with 2^shift cells merged along each axis."""

    def __init__(self, cells, size, shift, labels=None, curves=None):
        self.n, self.shift, self.labels, self.curves = len(cells[0]), shift, labels, curves
        self.at = tuple(c >> s for c, s in zip(cells, shift, strict=True))
        self.shape = tuple(size >> s for s in shift)
        self.multiplicity = 1
        if labels is not None:
            self.multiplicity = self.n / len(np.unique([labels, *cells], axis=1).T)
        self.is_off = np.ones(self.n, dtype=bool)
        self.is_off[[] if curves is None else curves.rows] = False
        self.all, self.counts = self.count(1), self.count(self.is_off)
        self.rows, self.columns = self.all.sum(axis=1), self.all.sum(axis=0)
        self.expected = np.outer(self.rows, self.columns) / self.n
        self.is_in_fold = [True]
        if labels is not None:
            self.is_in_fold = [labels * FOLDS // (labels.max() + 1) == k for k in range(FOLDS)]
        middles = special.ndtri(np.sin(np.pi / 2 * (np.arange(size) + 0.5) / size) ** 2)
        self.scores = []
        for s, margin in zip(shift, (self.rows, self.columns), strict=True):
            z = middles.reshape(-1, 2**s).mean(axis=1)
            z -= z @ margin / self.n
            self.scores.append(np.where(margin > 0, z / np.sqrt(z**2 @ margin / self.n), 0))

    def count(self, weights):
        counts = np.zeros(self.shape)
        np.add.at(counts, self.at, np.asarray(weights, dtype=float))
        return counts

    def expected_of(self, counts):
        """(4)"""
        own = np.outer(counts.sum(axis=1), self.columns) + np.outer(self.rows, counts.sum(axis=0))
        return (own - counts.sum() * self.expected) / self.n

    def kernels(self, width):
        for axis, (size, w, s) in enumerate(zip(self.shape, width, self.shift, strict=True)):
            cells, sigma = np.arange(size), 2 ** (w / 2 - s)
            spacing, overhang = max(round(0.71 * sigma), 1), int(2 * sigma)
            count = ((size + 2 * overhang) // spacing + 4) // 4 * 4
            is_wide = 2 <= sigma <= min(size / 2, 64) and count <= 0.6 * size
            if axis or np.prod(self.shape) < 64**2 or not is_wide:
                yield gaussian(cells, cells, sigma)
            else:  # in two steps, through nodes
                half = gaussian(cells, spacing * np.arange(count) - overhang, sigma / 2**0.5)
                half /= np.linalg.norm(half, axis=1, keepdims=True)
                yield half @ half.T

    def pilot(self):
        """(6)"""
        x, y = self.scores
        rho = x @ self.counts @ y / self.n
        given = np.maximum(-((y - rho * x[:, None]) ** 2) / (2 - 2 * rho**2), -60 * np.log(2))
        ratio = np.exp(given + y**2 / 2)
        for _ in range(3):
            ratio *= self.n / (ratio @ self.columns)[:, None]
            ratio *= (self.columns > 0) * self.n / (self.rows @ ratio).clip(1e-300)
        return ratio.clip(0.03 / np.sqrt(self.n), self.n)

    def ratios(self, model, width, prior, clustering=1):
        """(3), then (5) for each fold, and (10)."""
        pilot = 1 if model == "smoothed" else self.pilot()
        if model == "normal":
            ratio = pilot * self.n / (pilot * self.expected).sum()
            return ratio, [ratio] * len(self.is_in_fold), np.zeros(self.shape)
        kx, ky = self.kernels(width)
        rows, columns, prior = (
            kx @ self.rows + 1e-9,
            ky @ self.columns + 1e-9,
            prior * self.multiplicity,
        )
        seen, due = kx @ self.counts @ ky, kx @ (pilot * self.expected) @ ky
        ratio, held_out, mass = pilot * (seen + prior) / (due + prior), [], 0
        for is_in in self.is_in_fold:
            own, own_rows, own_columns, own_n = 1, 1, 1, 1
            if self.labels is not None:
                part = self.count(is_in)
                own, own_n = kx @ self.count(is_in & self.is_off) @ ky, part.sum()
                own_rows, own_columns = kx @ part.sum(axis=1), ky @ part.sum(axis=0)
            left = np.outer((1 - own_rows / rows).clip(0), (1 - own_columns / columns).clip(0))
            left /= 1 - own_n / self.n
            held_out.append(pilot * ((seen - own).clip(0) + prior) / (due * left + prior))
            costing = ratio if self.labels is None else held_out[-1]
            mass += (costing * self.expected_of(self.count(is_in))).sum() / self.is_off.sum()
        sides = (
            kx**2 @ self.rows / rows - rows / self.n,
            ky**2 @ self.columns / columns - columns / self.n,
        )
        noise = clustering * pilot * np.outer(*(side.clip(0) for side in sides))
        return ratio / mass, [h / mass for h in held_out], noise / (due + SPARSE * clustering)

    def score(self, model, width):
        """(7)"""
        held_out = self.ratios(model, width, SEARCH_PRIOR)[1]
        parts = zip(self.is_in_fold, held_out, strict=True)
        return sum((self.count(k & self.is_off) * np.log(h)).sum() for k, h in parts) / self.n

    def dispersion(self, width, is_first_half, clustering):
        """(8)"""
        kx, ky = self.kernels(width)
        half = self.count(is_first_half)
        contrast = 2 * (half - half.sum() / self.n * self.all)
        contrast = kx @ (contrast - self.expected_of(contrast)) @ ky
        noise = self.ratios("smoothed", width, SPARSE, clustering)[2]
        measured = contrast**2 / (kx @ self.expected @ ky + SPARSE * clustering)
        poisson = noise * (kx @ self.counts @ ky)
        return np.clip((self.expected * measured).sum() / (self.expected * poisson).sum(), 0.25, 1)

    def clustering(self, width):
        """(9)"""
        ratio, held_out, noise = self.ratios("smoothed", width, SPARSE, self.multiplicity)
        scatter, used = sum((h - ratio) ** 2 for h in held_out), noise > 0
        measured = (self.expected * scatter)[used] @ (1 / noise[used])
        return max(self.multiplicity * measured / (self.expected * ratio)[used].sum(), 1)


def search(table_at, size):
    """The widths of the plain kernel, its score, and the merging at which that was found."""
    bits, first = size.bit_length() - 1, table_at((0, 0))
    least_gain = 0.05 * first.multiplicity / first.n
    score = cache(lambda shift, width: table_at(shift).score("smoothed", width))

    def refined(shift, width):
        return tuple(min(s, max((w - 1) // 2, 0)) for s, w in zip(shift, width, strict=True))

    def climb(shift, width):
        for step in (2, 1):
            before = None
            while before != width:
                before = width
                for moves in ((1, 1), (0, 1), (1, 0)):
                    for sign in (-1, 1):
                        while True:
                            tried = (w + sign * step * m for w, m in zip(width, moves, strict=True))
                            pairs = zip(tried, width, strict=True)
                            tried = tuple(t if -2 <= t <= 2 * bits else w for t, w in pairs)
                            if score(shift, tried) <= score(shift, width) + least_gain:
                                break
                            shift, width = refined(shift, tried), tried
        return shift, width

    def start(sharp):
        shift = tuple(max(bits - (7 if a == sharp else 4), 0) for a in (0, 1))
        return shift, tuple(2 * s + (a != sharp) for a, s in enumerate(shift))

    best = climb(*start(None))
    for sharp in (0, 1):
        shift, width = start(sharp)
        if score(shift, width) > score(*best) + least_gain:
            best = climb(refined(shift, width), width)
    return best[1], score(*best), best[0]


def choose_model(table, width, score, clustering):
    best = score, "smoothed", width
    if table.curves is not None:
        return best
    for wider in (1, 3, 5):
        tried = (width[0] + wider, width[1] + wider)
        if (score := table.score("piloted", tried)) <= best[0]:
            break
        best = score, "piloted", tried
    normal = table.score("normal", width) - clustering / table.n
    return (normal, "normal", width) if normal + 1.5 * clustering / table.n > best[0] else best


@dataclass
class Fit:
    model: str
    width: tuple
    detail: tuple
    score: float
    dispersion: float
    clustering: float
    dead_zone_noise: float
    indices: dict  # of each index: its value, error, sensitivity, caught, thickness and singular


def fit(cells, size, labels=None, curves=None, is_first_half=None):
    table_at = cache(lambda shift: Table(cells, size, shift, labels, curves))
    detail, score, shift = search(table_at, size)
    clustering = 1 if labels is None else table_at(shift).clustering(detail)
    score, model, width = choose_model(table_at(shift), detail, score, clustering)
    coarsest = size.bit_length() - (6 if len(cells[0]) < 4000 else 7)
    table = table_at(tuple(max(min(coarsest, (w - 4) // 2), 0) for w in detail))
    dispersion = 1
    if is_first_half is not None and model != "normal":
        dispersion = table.dispersion(detail, is_first_half, clustering)
    dead_zone_noise, indices = sums(table, model, width, dispersion, clustering)
    return Fit(model, width, detail, score, dispersion, clustering, dead_zone_noise, indices)


def sums(table, model, width, dispersion, clustering):
    narrow, wide = (table.ratios(model, np.add(width, k), 1e-3, clustering) for k in (-1, 1))
    ratio, _, noise = narrow
    squares = np.minimum((ratio - 1) ** 2 / (dispersion * noise + 1e-8), 9)
    # Cells of the input are merged until the wider kernel spans under four, or four are left.
    rows, wider = table.shape[0], np.add(width, 4)
    merged = 2 ** int(np.clip(wider[0] // 2 - table.shift[0] - 1, 0, np.log2(rows / 4)))
    place = np.arange(rows) // merged * merged
    gaps = np.abs(place[:, None] - place) / 2 ** (wider[0] / 2 - table.shift[0])
    kx, ky = np.exp(-(gaps**2) / 2) * (gaps <= 3.5), list(table.kernels(wider))[1]
    signal_weight = kx @ (table.expected * squares) @ ky / (kx @ table.expected @ ky + 1e-8)
    signal_weight = ((signal_weight - 0.8) / 0.7).clip(-0.5, 1)

    def side(r, v):
        return ((r - 1) / np.sqrt(v + 1e-8)).clip(-1, 1)

    def terms(kernel, fold, kink, gain, cost):
        """(11): the gain and the cost, each as the part of the kink and the rest."""
        ratio, held_out, noise = kernel
        costing, tame = ratio if table.labels is None else held_out[fold], noise / (1 + noise)
        gaining = held_out[fold] + 1.2 * (1 - dispersion) * (ratio - held_out[fold]) / (
            1 + 2 * noise
        )
        sides = (
            side(gaining + 0.85 * dispersion * signal_weight * tame, dispersion * tame),
            side(costing, dispersion * tame),
        )
        return np.array(
            [np.multiply(kink, sides), [gain(gaining + dispersion * noise / 2), cost(costing)]]
        )

    indices = {}
    for name, (kink, gain, cost, _) in TERMS.items():
        gains = costs = sensitivity = 0
        for fold, is_in in enumerate(table.is_in_fold):
            sharp, base = (terms(k, fold, kink, gain, cost) for k in (narrow, wide))
            weights = np.array(
                [table.count(is_in & table.is_off), table.expected_of(table.count(is_in))]
            )
            blend = base.sum(axis=0) + np.tensordot([0.6, 1.6], sharp - base, 1)  # (12)
            gains, costs = gains + weights[0] * blend[0], costs + weights[1] * blend[1]
            sensitivity += (
                ((sharp - base).sum(axis=0) * weights).sum(axis=(1, 2)) @ [1, -1] / table.n
            )
        own, caught, thickness, singular = (gains / table.counts.clip(1))[table.at], 0, 0, 0
        if table.curves is not None:  # (14)
            rows, ground = table.curves.rows, ratio[table.at][table.curves.rows]
            under = noise[table.at][rows]

            def on_curve(area, kink=kink, gain=gain, cost=cost, ground=ground):
                height = 1 / np.maximum(area, 2.0**-23)
                above, below = (
                    kink * abs(r - 1) + r * gain(r) - cost(r) for r in (ground + height, ground)
                )
                return (above - below) / height

            own[rows] = on_curve(table.curves.area)
            beside = kink * side(ground, under) + gain(ground + under / 2)
            caught = np.minimum(2.5 * ground * table.curves.box, 1) @ (own[rows] - beside) / table.n
            thickness = (
                own[rows] - on_curve(table.curves.box * (1 if kink else 2))
            ).sum() / table.n
            singular = (on_curve(0) - own[rows]).sum() / table.n
        value = own.mean() - costs.sum() / table.n
        by_row, by_column = (
            costs.sum(axis=1) / table.rows.clip(1),
            costs.sum(axis=0) / table.columns.clip(1),
        )
        influence = (
            own - by_row[table.at[0]] - by_column[table.at[1]] + costs.sum() / table.n - value
        )
        variance = influence @ influence  # (22)
        if table.labels is not None:
            totals = np.bincount(table.labels, influence)
            variance = max(variance, totals @ totals * len(totals) / (len(totals) - 1))
        indices[name] = np.array(
            [value, np.sqrt(variance) / table.n, sensitivity, caught, thickness, singular]
        )
    inside = 1 - np.abs(side(ratio, dispersion * noise / (1 + noise)))
    return (table.expected * inside * np.sqrt(dispersion * noise)).sum() / table.n, indices


def p_values_by_scale(cells, size):
    """(20), at each scale that the runs allow."""
    bits = size.bit_length() - 1
    table = Table(cells, size, (bits - 6, bits - 5))
    n = table.n

    def basis(axis, scale):
        margin, z = (table.rows, table.columns)[axis], table.scores[axis]
        if scale < 0:
            functions = np.column_stack([z, np.minimum(z**2, 4)][:-scale])
        else:
            parts = int(min(scale, n / 4))
            part = ((np.cumsum(margin) - margin / 2) * parts / (n + 0.25)).astype(int)
            functions = (part[:, None] == np.unique(part[margin > 0])[1:]).astype(float)
        rows = functions[table.at[axis]]
        return np.linalg.qr(rows - rows.mean(axis=0))[0]

    for scales in ((-1, -1), (-2, -2), (4, 4), (8, -2), (10, 10), (32, -2)):
        left, right = (basis(axis, scale) for axis, scale in enumerate(scales))
        p, q = left.shape[1], right.shape[1]
        if 2 * (p + 1) * (q + 1) > n and scales != (-1, -1):
            continue
        peaks = [
            n * (n + 1) * ((b**2).sum(axis=1) ** 2).sum() - (n - 1) * k * (k + 2)
            for b, k in ((left, p), (right, q))
        ]
        variance = 2 * p * q * (n - 1 - p) * (n - 1 - q) / (n - 1) + np.prod(peaks) / (n * (n - 3))
        variance /= (n * n - 1) * (n - 2) * min(p, q) ** 2
        mean = p * q / (n - 1) / min(p, q)
        size = mean * (1 - mean) / variance - 1
        trace = ((left.T @ right) ** 2).sum() / min(p, q)
        yield stats.beta.sf(trace, mean * size, (1 - mean) * size)


def analyze(x, y):
    """The p-value, and each index with the ends of its 95% interval, for independent runs."""
    n = len(x)
    size = 64 if n < 900 else 128 if n < 3500 else 256
    cells = cells_of(x, size), cells_of(y, size)
    plain = fit(cells, size)
    indices, dead_zone_noise = dict(plain.indices), plain.dead_zone_noise

    support = 2 * np.pi * 2 ** (sum(plain.detail) / 2) * n / size**2
    is_suspect = support < 5 or max(plain.detail) <= 1 or dead_zone_noise * np.sqrt(n) > 2.5
    if plain.model != "normal" and is_suspect and (curves := find_curves(x, y)):
        split = fit(cells, size, curves=curves)
        has_two_kinds = sum(split.detail) - sum(plain.detail) >= 6
        is_resolved = support >= 1.5 and max(plain.detail) > 0
        for name, index in split.indices.items():
            index += index[3] * np.array([-1.0 * has_two_kinds, 0, 0, 0, 0, 0.5])
            if name == "delta" and (not is_resolved or index[0] > indices[name][0]):
                indices[name], dead_zone_noise = index, split.dead_zone_noise
            elif name != "delta" and has_two_kinds:
                indices[name] = index

    tests = np.sort(list(p_values_by_scale(cells, size)))
    simes = (tests * len(tests) / np.arange(1, len(tests) + 1)).min()
    p_value = min(simes, 1000 * np.exp(-max(plain.score, 0) * n / 2), 1)  # (23)
    z, found = stats.t.ppf(0.975, n - 2), {}
    for name, (value, error, sensitivity, _, thickness, singular) in indices.items():
        kink, _, _, curvature = TERMS[name]
        top = {"delta": 1, "hellinger": 2}.get(name, np.inf)
        value, margin = np.clip(value, 0, top), np.hypot(z * error, kink * dead_zone_noise)
        low = value - margin - 0.5 * abs(sensitivity) - thickness  # (24)
        edge = np.sqrt(
            2 * max(max(sensitivity, 0) ** 2 - error**2 - (kink * dead_zone_noise) ** 2, 0)
        )
        proven = np.clip(sensitivity / np.hypot(error, kink * dead_zone_noise) - 1.5, 0, 1)
        value = min(value + proven * edge, top) if kink else value
        high = (
            value
            + margin
            + 0.7 * abs(sensitivity)
            + singular
            + edge * (1 - proven if kink else 0.5)
        )
        high += 0.005 * value * (min(plain.width) <= 1 and plain.model != "normal")
        high = np.hypot(high, kink * 2 / np.sqrt(n)) + (curvature * (z**2 / 2 + 2) + 7 * kink) / n
        bound = np.clip(p_value, 1e-300, 1 / np.e)  # (25)
        value /= 1 - np.e * bound * np.log(bound)
        low = max(low, 0) * np.clip(stats.norm.isf(max(p_value, 1e-300) / 2) / 1.959964 - 1, 0, 1)
        found[name] = value, min(low, value), min(high, top)
    return p_value, found
