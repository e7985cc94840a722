"""From the options of ``rkalib report`` to a system, a start and a noise model."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from .. import _system, datasets
from .._exact import krylov
from .._files.readers import read_matrix, read_vector
from .._system import arguments
from .._system.arguments import Array, Matrix
from .._system.noise import RandomNoise
from . import signal as signal_of


@dataclasses.dataclass
class Problem:
    """What the report analyses, with a sentence for each thing assumed or doubted on the way."""

    name: str
    A: Matrix
    z0: Array
    noise: Array | RandomNoise
    p: str | Array
    notes: list[str]


def _read(reader: Callable[..., Any], folder: str, source: str) -> Any:
    """Read FILE, or the variable NAME of FILE:NAME."""
    with contextlib.chdir(folder):
        path, _, variable = source.rpartition(":")
        if not os.path.exists(source) and os.path.isfile(path):
            return reader(path, variable)
        try:
            return reader(source)
        except ValueError as error:
            hint = (
                f" On the command line, write {source}:NAME."
                if "which variable" in str(error)
                else ""
            )
            raise ValueError(f"{error}{hint}") from None
        except OSError as error:
            names = f" Nor is it a data set: {', '.join(datasets.names())}."
            unknown = reader is read_matrix and not os.path.exists(source)
            raise OSError(f"{error}{names if unknown else ''}") from None


def load(
    matrix: str,
    *,
    noise_std: float | str | None,
    noise: str | None,
    measurements: str | None,
    signal: str | None,
    start_error: str | None,
    sampling: str,
    folder: str,
) -> Problem:
    """Read and check everything. Relative paths start at `folder`."""
    if noise is not None and noise_std is not None:
        raise ValueError("Both noise and noise_std are given. Pass one of them.")
    if signal is not None and start_error is not None:
        raise ValueError("Both signal and start_error are given. Pass one of them.")

    def vector(source: str, option: str, axis: int, takes: str = "a file") -> Array:
        try:
            values = _read(read_vector, folder, source)
        except OSError as error:
            raise OSError(f"{option} takes {takes}. {error}") from None
        per = f"{('row', 'column')[axis]} of the matrix"
        return arguments.vector(values, f"{option} {source}", data.A.shape[axis], per)

    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", UserWarning)
        if matrix in datasets.names():
            data, name = datasets.load(matrix), matrix
        else:
            A, name = _read(read_matrix, folder, matrix), os.path.basename(matrix)
            data = datasets.Dataset(name=name, A=A, credit="")
        system = _system.check(data.A)
        krylov.require_room(system, np.inf)
        if measurements is not None:  # of some other signal than the data set's own
            data = dataclasses.replace(data, y=vector(measurements, "--measurements", 0), x=None)
        if signal is not None:
            data = dataclasses.replace(data, x=vector(signal, "--signal", 1))
        if start_error is not None:
            z0, start = vector(start_error, "--start-error", 1), "The starting error is given."
        else:
            x, start = signal_of(data)
            z0, start = -x, f"The start is x0 = 0. {start}"
        p: str | Array = sampling
        if sampling not in ("norm", "uniform"):
            p = vector(sampling, "--sampling", 0, "norm, uniform or a file")

        model: Array | RandomNoise
        if noise is not None:
            model, kind = vector(noise, "--noise", 0), "The noise is the given fixed vector."
        elif noise_std is not None:
            try:
                std: Any = float(noise_std)
                level = f"standard deviation {std:.4g}"
            except ValueError:
                std = vector(str(noise_std), "--noise-std", 0, "a number or a file")
                level = "the given standard deviations"
            model, kind = _independent(std), f"The noise is independent between rows, with {level}."
        else:
            std, freedom = _estimate(data, system)
            model = _independent(std)
            kind = (
                f"The noise level, a standard deviation of {std:.4g}, is estimated from the "
                f"least-squares residual ({freedom:,} degrees of freedom). That assumes a correct "
                "model, and independent noise of one variance in every row."
            )
    notes = [kind, start, *(f"Warning: {doubt.message}" for doubt in doubts)]
    if data.credit:
        notes.append(f"Data: {data.credit}")
    return Problem(name, data.A, z0, model, p, notes)


def _independent(std: Any) -> RandomNoise:
    std = arguments.real(std, "--noise-std")
    if np.min(std) < 0:
        raise ValueError(f"--noise-std holds {np.min(std):g}. Pass values of 0 or more.")
    if np.max(std) > 1e154 or 0 < np.max(std) < 1e-154:
        raise ValueError(
            f"--noise-std holds {np.max(std):g}, whose square leaves float64. Rescale."
        )
    return RandomNoise(std**2)


def _estimate(data: datasets.Dataset, system: _system.System) -> tuple[float, int]:
    """Return the standard deviation that the least-squares residual shows, and its freedom."""
    ask = "Give the noise level with --noise-std, or the noise with --noise."
    if data.y is None:
        raise ValueError(f"Nothing says how large the noise is. {ask[:-1]}, or --measurements.")
    freedom = len(system.p) - system.row_space.shape[1]
    if freedom == 0:
        raise ValueError(
            f"The matrix has rank {len(system.p)}, its number of non-zero rows, so the "
            f"measurements leave no residual to show the noise. {ask}"
        )
    fitted = data.A @ signal_of(dataclasses.replace(data, x=None))[0]
    size = linalg.norm((data.y - fitted)[system.kept])
    if size <= 1e-12 * linalg.norm(data.y):
        raise ValueError(f"The measurements fit exactly, so they show no noise. {ask}")
    return float(size / np.sqrt(freedom)), freedom
