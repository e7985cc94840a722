"""Write the two matrices that ship, and their checksums in registry.txt (`make matrices`)."""

import hashlib
import math
import re
from pathlib import Path

from rkalib import tomography

FOLDER = Path(__file__).resolve().parent
SCANS = {
    "parallel-148x100.mtx": tomography.parallel_beam(10, range(0, 180, 14), 14, 10 * math.sqrt(2)),
    "fan-148x100.mtx": tomography.fan_beam(10, range(1, 180, 18), 16),
}


def matrix_market(A) -> bytes:
    """Spell A out here, because the text that SciPy writes changes between its releases."""
    A = A.tocoo()
    entries = sorted(zip(A.row.tolist(), A.col.tolist(), A.data.tolist(), strict=True))
    lines = [
        "%%MatrixMarket matrix coordinate real general",
        f"{A.shape[0]} {A.shape[1]} {A.nnz}",
        *(f"{i + 1} {j + 1} {value!r}" for i, j, value in entries),
    ]
    return "".join(f"{line}\n" for line in lines).encode()


def main() -> None:
    registry = (FOLDER / "registry.txt").read_text(encoding="utf-8")
    for name, A in SCANS.items():
        content = matrix_market(A[A.sum(axis=1) > 0])
        (FOLDER / name).write_bytes(content)
        line = f"{name} {hashlib.sha256(content).hexdigest()}"
        registry = re.sub(rf"(?m)^{re.escape(name)} .*$", line, registry)
        print(line)
    (FOLDER / "registry.txt").write_bytes(registry.encode())


if __name__ == "__main__":
    main()
