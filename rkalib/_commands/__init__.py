"""The ``rkalib`` command, and the running of notebooks.

It may import every other part, and only ``__main__`` imports it.
"""

import sys

# jsonschema imports this package wherever it is installed, which takes seconds. It checks a format
# that no notebook uses, and None makes the import fail as if it were absent.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
