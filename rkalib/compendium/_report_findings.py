"""The findings of ``rkalib report``, from one Krylov space."""

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from .. import bounds
from .._exact.analysis import Analysis
from .._exact.modes import spaced
from .._solver.simulate import Simulation, simulate
from .._system import arguments, threads
from .._system.arguments import MAX_STEP, Array
from .._system.noise import RandomNoise
from . import restrict
from ._report_inputs import Problem

FORMAT_VERSION = 1
_SWEEPS = 10  # the budget for the best relaxation, when no last step is given
_AFFORDABLE = 3e9  # multiplications in the simulation: a few seconds


def as_text(text: str) -> str:
    """Write all that Markdown, HTML or MathJax could act on as character references."""
    text = text.encode(errors="replace").decode()  # a file name need not be valid Unicode
    return re.sub(r"[^\w ,.;=()-]|_|(?<=www)\.", lambda found: f"&#{ord(found[0])};", text)


class Findings:
    """The curve of a problem, and `summary`, the dictionary that summary.json holds."""

    def __init__(self, problem: Problem, relaxation: float, last_step: float | None) -> None:
        self.problem, self.w = problem, arguments.relaxation(relaxation)
        last = None if last_step is None else arguments.count(last_step, "--last-step", 1)
        A, z0, noise, p = problem.A, problem.z0, problem.noise, problem.p
        with threads.numerics():
            analysis = Analysis(A, z0, noise, p=p)
            spectrum, inside, frozen = (
                analysis._spectrum,
                analysis._start.inside,
                analysis._start.constant,
            )
            if not (spectrum.noisy or z0.any()):
                raise ValueError(
                    "With no noise and no starting error, the error is always zero. "
                    "Give a positive --noise-std, or a --signal."
                )
            life = analysis._life(self.w)
            floor, stop = life.floor + frozen, life.best()
            # Without noise there may be no floor to come within 10% of.
            band = 0.1 * floor if spectrum.noisy else max(0.1 * floor, 1e-6 * life.start)
            near = life.settled(band)
            rows = len(spectrum.p)
            end = MAX_STEP if near is None else min(MAX_STEP, (10 if spectrum.noisy else 2) * near)
            self.k = spaced(last or max(end, 10 * rows if spectrum.noisy else 10), 1.1)
            self.mse = life.mse(self.k) + frozen
        budget = last or _SWEEPS * rows
        best = analysis.best_relaxation(budget)
        self.bounds, floors = self._bounds()
        self.summary: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "matrix": problem.name,
            "rows": A.shape[0],
            "columns": A.shape[1],
            "zero_rows": A.shape[0] - rows,
            "rank": len(inside),
            "sampling": p if isinstance(p, str) else "weights",
            "relaxation": self.w,
            "noise_std": _one_level(noise),
            "initial_mse": life.start + frozen,
            "floor": floor,
            "null_space_error": frozen,
            "near_floor": {"step": near, "within": band},
            "best_stop": {"step": None if stop.k == math.inf else stop.k, "mse": stop.mse + frozen},
            "best_relaxation": {
                "budget": budget,
                "relaxation": best.relaxation,
                "mse": best.mse,
                "mse_as_given": float(life.mse(np.array([budget]))[0]) + frozen,
            },
            "bound_floors": floors,
            "notes": problem.notes,
        }

    def _bounds(self) -> tuple[dict[str, Array], dict[str, float]]:
        """Return each bound that applies: along k, and at its floor."""
        if self.w != 1:
            return {}, {}
        noise, p = self.problem.noise, self.problem.p
        A, z0, frozen = restrict(self.problem.A, self.problem.z0)
        by_norm = isinstance(p, str) and p == "norm"
        name = "Zouzias-Freris" if by_norm else "Wang-Agaskar-Lu"
        calls = {name: lambda k, z0: bounds.spectral(A, k, z0, noise, p=p)}
        if by_norm and not isinstance(noise, RandomNoise):
            calls["Needell"] = lambda k, z0: bounds.needell(A, k, z0, noise)
        curves = {name: call(self.k, z0) + frozen for name, call in calls.items()}
        return curves, {name: float(call(0, 0 * z0)) + frozen for name, call in calls.items()}

    def simulate(self, trials: int, seed: int) -> Simulation:
        """Simulate as many of the steps `k` as are affordable."""
        A = self.problem.A
        entries = A.size  # of a sparse matrix, only those stored
        reach = max(1, _AFFORDABLE / (trials * (20 + entries / A.shape[0])))
        k, z0, noise = self.k[self.k <= reach], self.problem.z0, self.problem.noise
        return simulate(
            A, k, z0, noise, trials=trials, p=self.problem.p, relaxation=self.w, rng=seed
        )

    def write(self, out: str) -> None:
        """Write summary.json."""
        text = json.dumps(self.summary, indent=2, allow_nan=False)
        (Path(out) / "summary.json").write_text(text + "\n", encoding="utf-8")


def _one_level(noise: Array | RandomNoise) -> float | None:
    return math.sqrt(noise.cov) if isinstance(noise, RandomNoise) and not noise.cov.ndim else None
