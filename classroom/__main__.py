"""Turn the settings that classroom.mk exports into one of the two commands."""

import os
import sys
from pathlib import Path

from .roster import Student, read_roster, students_from_folders


def path_setting(name: str) -> Path | None:
    value = os.environ.get(f"CLASSROOM_{name}")
    return Path(os.path.expanduser(value)) if value else None


def enrolled() -> list[Student] | None:
    """Return the students of ROSTER, or None if the class shares one version."""
    roster, secret = path_setting("ROSTER"), os.environ.get("CLASSROOM_SECRET", "")
    if roster and not secret.strip():
        raise ValueError("ROSTER needs SECRET=word, which seeds each student's numbers.")
    if secret and not roster:
        raise ValueError("SECRET needs ROSTER=file.csv, which lists the students.")
    return read_roster(roster, secret) if roster else None


def main(command: str) -> None:
    # nbgrader takes seconds to import, so the settings are checked before that.
    students = enrolled()
    if command == "assignments":
        from .hand_out import hand_out

        hand_out(students, path_setting("OUT") or Path("build/assignments"))
        return
    submissions = path_setting("SUBMISSIONS")
    if submissions is None:
        raise ValueError("make grade needs SUBMISSIONS=dir, which holds one folder per student.")
    if not submissions.is_dir():
        raise ValueError(f"SUBMISSIONS={submissions} is not a folder.")
    from .grade import grade

    out = path_setting("OUT") or Path("build/grades")
    grade(students or students_from_folders(submissions), submissions, out)


if __name__ == "__main__":
    try:
        main(sys.argv[1])
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("error: interrupted")
