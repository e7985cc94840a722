"""`make assignments`: write the student versions."""

from pathlib import Path

import nbformat

from .roster import COMMON_SEED, Student
from .sources import load_sources, student_version


def hand_out(students: list[Student] | None, out: Path) -> None:
    """Write one set per student, or a common set. A file that exists is never replaced."""
    seeds = {out / s.id: s.seed for s in students} if students else {out: COMMON_SEED}
    files = {
        folder
        / f"{name}.ipynb": f"{nbformat.writes(student_version(source, name, seed))}\n".encode()
        for name, source in load_sources().items()
        for folder, seed in seeds.items()
    }
    for path, content in files.items():
        if path.exists() and path.read_bytes() != content:
            raise ValueError(
                f"{path} exists with other content (someone's work, another SECRET or an edited "
                "source), so nothing was written. Move it away or choose another OUT."
            )
    for path, content in files.items():
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    print(f"{len(files)} notebooks are in {out}")
