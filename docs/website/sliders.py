"""The figures with sliders. Every position is computed and drawn when the site is built."""

import functools
import html
import itertools
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rkalib
from rkalib.compendium import figure, style


@dataclass(frozen=True)
class Knob:
    """One slider: its label, its values, and the value at which it starts."""

    label: str
    values: Sequence[float]
    start: float


@dataclass(frozen=True)
class Sliders:
    """`draw` takes a value for each knob, and returns a figure and a sentence about it."""

    draw: Callable[..., tuple[Figure, str]]
    knobs: Sequence[Knob]
    caption: str


def _panels(columns: int, height: float, **margins: float) -> tuple[Figure, np.ndarray]:
    """Return a figure with fixed margins, so that its axes stand still while a slider moves."""
    fig, axes = figure(1, columns, height=height, squeeze=False)
    fig.set_layout_engine(None)
    fig.subplots_adjust(**{"left": 0.13, "right": 0.97, "bottom": 0.14, "top": 0.82} | margins)
    return fig, axes[0]


def _plane(step: int, relaxation: float) -> tuple[Figure, str]:
    angles = np.radians([30, 65, 115])
    A, x = np.column_stack([np.cos(angles), np.sin(angles)]), np.ones(2)
    noise, start = np.array([0.25, -0.3, 0.15]), np.array([-1.5, 2.0])
    y, options = A @ x + noise, {"x0": start, "relaxation": relaxation}
    cloud = np.array([rkalib.solve(A, y, step, rng=seed, **options) for seed in range(200)])
    path = rkalib.solve(A, y, np.arange(step + 1), rng=0, **options)
    moments = rkalib.error_moments(A, step, start - x, noise, relaxation=relaxation)

    fig, (ax,) = _panels(1, 4.4, bottom=0.11, top=0.87)
    for a, value in zip(A, y, strict=True):
        ax.axline(value * a, value * a + [-a[1], a[0]], color="0.65", lw=0.8, ls="-")
    ax.plot(*cloud.T, ".", color="#7fa3dc", label=f"{len(cloud)} runs")
    ax.plot(*path.T, ".-", color=style("simulated")["color"], lw=0.7, label="the path of one")
    ax.plot(*x, "k*", ms=10, mec="w", mew=0.5, label="true $x$")
    cross = {"marker": "X", "ls": "none", "ms": 8, "mec": "w", "mew": 0.5}
    ax.plot(*(x + moments.mean), **style("exact", label="exact mean", **cross))
    ax.set(xlim=(-1.9, 2.2), ylim=(-0.2, 3.2), xlabel="first unknown", ylabel="second unknown")
    ax.set_aspect("equal")
    offset, spread = moments.mean @ moments.mean, abs(np.trace(moments.cov))
    return fig, f"The MSE is {offset + spread:.3f}: offset {offset:.3f}, spread {spread:.3f}."


@functools.cache
def _small_scan(deviation: float) -> rkalib.Analysis:
    scan = rkalib.datasets.load("parallel-148x100")
    return rkalib.Analysis(scan.A, -scan.x, rkalib.RandomNoise(deviation**2), rtol=1e-3)


def _parts(deviation: float, relaxation: float) -> tuple[Figure, str]:
    analysis, k = _small_scan(deviation), np.unique(np.geomspace(1, 1e7, 120).astype(int))
    stop, parts = analysis.best_stop(relaxation), analysis.parts(k, relaxation)

    fig, (ax,) = _panels(1, 3.8, top=0.8)
    ax.loglog(k, analysis.mse(k, relaxation), **style("exact", lw=2.4))
    for name in "bias", "noise", "wander":
        ax.loglog(k, getattr(parts, name), **style(name))
    ax.plot(stop.k, stop.mse, **style("best stop"))
    ax.set(xlabel="step $k$", ylabel="squared error", ylim=(1e-4, 100))
    ax.minorticks_off()
    least = f"The least MSE is {stop.mse:.2g}, near step {float(f'{stop.k:.2g}'):,.0f}."
    least = least if stop.k else "No step improves on the start."
    return fig, f"{least} The floor is {analysis.floor(relaxation):.2g}."


_STEPS = [round(first * 10**power) for power in range(2, 6) for first in (1, 2, 5)] + [10**6]


@functools.cache
def _head_run() -> tuple[np.ndarray, np.ndarray]:
    """Return the true image, and the iterates of one run at `_STEPS`."""
    A, x = rkalib.tomography.parallel_beam(64, range(0, 180, 3)), rkalib.tomography.shepp_logan(64)
    rng = np.random.default_rng(0)
    y = A @ x + 0.4 * rng.standard_normal(A.shape[0])
    return x, rkalib.solve(A, y, _STEPS, rng=rng)


def _image(step: int) -> tuple[Figure, str]:
    (x, iterates), now = _head_run(), _STEPS.index(step)
    errors = np.sum((iterates - x) ** 2, axis=1)

    fig, (left, right) = _panels(2, 2.6, left=0.01, bottom=0.19, top=0.95, wspace=0.3)
    left.imshow(iterates[now].reshape(64, 64, order="F"), cmap="gray", vmin=-0.1, vmax=0.7)
    left.axis("off")
    right.semilogx(_STEPS, errors, **style("simulated", lw=1.5, label=None))
    right.plot(step, errors[now], "ko", ms=7)
    right.set(xlabel="step $k$", ylabel="squared error", ylim=(0, None))
    return fig, f"After {step:,} steps, the squared error of this run is {errors[now]:.0f}."


FIGURES = {
    "plane": Sliders(
        _plane,
        [
            Knob("step", [0, 1, 2, 3, 5, 8, 12, 20, 35, 60], 5),
            Knob("relaxation", [0.1, 0.5, 1, 1.5], 0.5),
        ],
        "The runs travel towards the lines, and then hop between them. Short steps arrive later, "
        "and make a tighter cloud.",
    ),
    "parts": Sliders(
        _parts,
        [
            Knob("noise (standard deviation)", [0.015, 0.05, 0.15, 0.5], 0.15),
            Knob("relaxation", [0.03, 0.1, 0.3, 1, 1.7], 1),
        ],
        "The three parts on the small parallel-beam scan. More noise lifts the amplified noise and "
        "leaves the bias alone. Shorter steps delay both, and lower the wander.",
    ),
    "image": Sliders(
        _image,
        [Knob("step", _STEPS, 10_000)],
        "One run on a noisy scan of the head phantom, with 64 x 64 pixels and 60 views. The head "
        "emerges from streaks, and then sinks into speckle.",
    ),
}


@functools.cache
def build(name: str, site: Path) -> str:
    """Write a picture for each position, and return the HTML for a page in ``notebooks/``."""
    sliders, sentences = FIGURES[name], {}
    folder = site / "_images" / "sliders"
    folder.mkdir(parents=True, exist_ok=True)
    for position in itertools.product(*(enumerate(knob.values) for knob in sliders.knobs)):
        key = "-".join([name, *(str(i) for i, _ in position)])
        fig, sentences[key] = sliders.draw(*(value for _, value in position))
        if any(ax.get_legend_handles_labels()[0] for ax in fig.axes):
            fig.legend(loc="upper center", ncols=2)
        fig.savefig(folder / f"{key}.png", dpi=130, metadata={"Software": None})

    starts = [knob.values.index(knob.start) for knob in sliders.knobs]
    first = "-".join([name, *map(str, starts)])
    controls = "".join(
        f"<label><span>{knob.label}: <output>{knob.start:,}</output></span>"
        f'<input type="range" autocomplete="off" max="{len(knob.values) - 1}" value="{start}" '
        f'data-values="{" ".join(map("{:,}".format, knob.values))}"></label>'
        for knob, start in zip(sliders.knobs, starts, strict=True)
    )
    return (
        f'<figure class="sliders" data-name="{name}" '
        f'data-sentences="{html.escape(json.dumps(sentences))}">'
        f'<img src="../_images/sliders/{first}.png" alt="{html.escape(sliders.caption)}">'
        f'{controls}<p class="reading" aria-live="polite">{sentences[first]}</p>'
        f"<figcaption><p><strong>Move the {'sliders' if starts[1:] else 'slider'}.</strong> "
        f"{sliders.caption}</p></figcaption></figure>"
    )
