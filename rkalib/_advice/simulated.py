"""Curves for many relaxations at once, by simulation."""

import math
from collections.abc import Iterator

import numpy as np

from .._solver.steps import Limits, Steps
from .._system import System, arguments, threads
from .._system.arguments import Array
from .._system.progress import progress

BATCH = 16  # relaxations in one round of the search: two sets of lanes
TOLERANCE = 0.01  # of the interpolation between them
MOST_WORK = 1e11  # entries of A that one trial may pass: a few minutes


def work(system: System, steps: int) -> float:
    """Estimate the cost of a run, in entries of A. A step's own overhead is worth about 20."""
    return steps * (20 + system.rows.size / len(system.p))


def trials_for(system: System, steps: int) -> int:
    """Return enough trials. A large signal averages itself, so it needs few."""
    fewest, most = min(math.ceil(2**8 / system.n), 16), min(math.ceil(2**15 / system.n), 512)
    return int(np.clip(4e8 / work(system, steps), fewest, most))


class Simulated:
    """The `Curves` of a system. All relaxations meet the same noise and the same rows."""

    def __init__(
        self, system: System, z0: Array, box: Limits | None, steps: int, rng: np.random.Generator
    ) -> None:
        self.system, self.z0, self.box, self.trials = system, z0, box, trials_for(system, steps)
        self.steps, self.entropy = Steps(system), rng.integers(2**63, size=2).tolist()

    def __call__(self, relaxations: list[float], k: Array) -> Array:
        from .._solver import lanes

        system, steps, last = self.system, self.steps, int(k[-1])
        dtype, sets = system.dtype(self.z0), -(-len(relaxations) // lanes.LANES)
        w = np.resize(relaxations, (sets, lanes.LANES))
        teams = np.array_split(np.arange(self.trials), min(self.trials, 8))
        totals = np.zeros((len(teams), sets, len(k), lanes.LANES))

        def run(team: Array, w: Array, total: Array) -> Iterator[int]:
            Z, v = lanes.zeros(system.n, dtype), lanes.zeros(len(system.p), dtype)
            for trial in team:
                stream = np.random.default_rng([*self.entropy, trial])
                b, pick = system.noise.draw(stream, 1, dtype, signs=True)[0], steps.picker(stream)
                Z[:], v[:] = (self.z0.clip(*self.box) if self.box else self.z0)[:, None], 0
                for done in range(0, last, steps.chunk(1)):
                    size = min(steps.chunk(1), last - done)
                    low, high = np.searchsorted(k, [done, done + size], side="right")
                    given = b, w, pick(size).ravel(), Z, v, k[low:high] - done - 1, total[low:high]
                    lanes.relax(*steps.storage, self.box, *given)
                    yield size

        jobs = [run(team, w[j], totals[i, j]) for i, team in enumerate(teams) for j in range(sets)]
        with progress("simulating", sets * self.trials * last) as bar:
            _ = system.noise.root  # found once, before the threads share it
            threads.together(jobs, bar.update)
        mse = np.hstack(list(totals.sum(axis=0))).T[: len(relaxations)] / self.trials
        mse[:, 0] = arguments.square(self.z0).sum()
        if system.kind == "shuffled":
            # A short row at the very end of a sweep is a rare, large error. Neighbouring sweeps are
            # so many more trials of that.
            late = np.flatnonzero(k >= 10 * system.sweep)
            near = np.clip(late[:, None] + np.arange(-2, 3), late.min(initial=len(k)), len(k) - 1)
            mse[:, late] = mse[:, near].mean(axis=2)
        return arguments.finite(mse)
