"""Score `recommend`, from the measurements alone, against the true optimum and three rivals.

A score is the MSE of a choice over the least MSE of any relaxation and any stop inside the budget.
All of them are found with `solve` and the true signal, on the same noisy measurements.
Pass --cases to see each case.
"""

import itertools
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import rivals
from scipy import linalg, ndimage, sparse

import rkalib

SIDE, ORDERS, LEVELS = 64, ("random", "cyclic", "shuffled"), (0.01, 0.05)
RELAXATIONS = 2 / (1 + np.exp(-np.arange(-8, 4.1, 0.4)))
RULES = "`recommend`", "ten sweeps", "discrepancy", "NCP"


def images(rng):
    """A head of flat patches, a few smooth hills, and random grains with sharp edges."""
    row, column = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
    hills = sum(
        np.exp(-((row - a) ** 2 + (column - b) ** 2) / rng.uniform(0.02, 0.15))
        for a, b in rng.uniform(-0.5, 0.5, (5, 2))
    )
    grains = ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE)), 1.5) > 0
    head = rkalib.tomography.shepp_logan(SIDE)
    return {"head": head, "hills": hills.ravel(), "grains": grains.ravel().astype(float)}


def others(rng):
    """Matrices that are no scans, each with a signal."""
    t = np.linspace(0, 1, 200)
    left, _, right = np.linalg.svd(rng.standard_normal((400, 120)), full_matrices=False)
    scattered = sparse.random_array((3000, 800), density=0.01, rng=rng, format="csr")
    blur = linalg.toeplitz(np.exp(-((t / 0.02) ** 2)))
    return {
        "Gaussian, tall": (rng.standard_normal((500, 100)), rng.standard_normal(100)),
        "Gaussian, wide": (rng.standard_normal((150, 300)), rng.standard_normal(300)),
        "condition 1000": (left * np.geomspace(1, 1e-3, 120) @ right, rng.standard_normal(120)),
        "sparse, positive": (scattered, rng.random(800)),
        "blur": (blur, np.sin(7 * t) ** 2 + (np.abs(t - 0.6) < 0.1)),
    }


def cases():
    """Yield the group, the name, A, x, the rays of a view, and the box."""
    rng = np.random.default_rng(0)
    pictures, rays = images(rng), round(2**0.5 * SIDE)
    for views, (name, x) in itertools.product((120, 20), pictures.items()):
        A = rkalib.tomography.parallel_beam(SIDE, np.arange(views) * 180 / views)
        yield "scans", f"{name}, {views} views", A, x, rays, None
        yield "scans, non-negative", f"{name}, {views} views", A, x, rays, (0, None)
    for name, (A, x) in others(rng).items():
        yield "no scans", name, A, x, None, None


def score(seed, case, level, order):
    group, name, A, x, rays, box = case
    noise = np.random.default_rng(seed).standard_normal(A.shape[0])
    noise *= level * np.linalg.norm(A @ x) / np.linalg.norm(noise)
    y, options = A @ x + noise, {"order": order, "box": box}
    advice = rkalib.recommend(A, y, rng=seed, **options)
    sweep = np.count_nonzero(abs(A).sum(axis=1))
    trials = range(1 if order == "cyclic" or rays else 6)  # a large image averages itself

    def runs(k, w):
        return np.array([rkalib.solve(A, y, k, relaxation=w, rng=i, **options) for i in trials])

    def mse(iterates):
        return ((iterates - x) ** 2).sum(axis=-1).mean(axis=0)

    k = np.geomspace(sweep / 4, advice.budget, 120).astype(int)
    k = np.unique(k if order == "random" else k // sweep * sweep)
    ours = mse(runs(advice.steps, advice.relaxation))
    table = {}

    def lowest(i):
        if i not in table:
            table[i] = mse(runs(k, RELAXATIONS[i])).min()
        return table[i]

    # Every third relaxation, and then the neighbours of the best of those.
    i = min(range(0, len(RELAXATIONS), 3), key=lowest)
    near = range(max(i - 2, 0), min(i + 3, len(RELAXATIONS)))
    least = min(ours, *map(lowest, near))

    plain = runs(sweep * np.arange(advice.budget // sweep + 1), 1.0)
    stopped = []
    for run in plain:
        residuals = y - (A @ run.T).T
        stops = rivals.discrepancy(residuals, np.linalg.norm(noise)), rivals.ncp(residuals, rays)
        stopped.append(run[[10, *stops]])
    scores = np.append(ours, mse(np.array(stopped))) / least
    if "--cases" in sys.argv:
        run = f"{advice.sweeps:.3g} sweeps at {advice.relaxation}"
        print(group, name, level, order, run, scores.round(2), sep="; ", flush=True)
    return group, scores


def main():
    warnings.simplefilter("ignore", rkalib.AccuracyWarning)  # such advice is scored like any other
    jobs = enumerate(itertools.product(cases(), LEVELS, ORDERS))
    with ThreadPoolExecutor(2) as pool:
        scored = list(pool.map(lambda job: score(job[0], *job[1]), jobs))
    print("| cases |", " | ".join(RULES), "|\n|---|---|---|---|---|")
    for group in dict(scored):
        scores = np.array([s for name, s in scored if name == group])
        cells = (f"{np.median(s):.2f} ({s.max():.2f})" for s in scores.T)
        print(f"| {len(scores)} {group} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
