"""Fetch every remote file into the cache (`make data`)."""

import sys

from rkalib import _registry


def main() -> None:
    names, failed = list(_registry.registry().urls), []
    for name in names:
        print(name, flush=True)
        try:
            _registry.fetch(name, progress=True)
        except OSError as error:
            print(error, file=sys.stderr)
            failed.append(name)
    print(f"{len(names) - len(failed)} of {len(names)} files are verified in {_registry.cache()}")
    if failed:
        sys.exit(f"Not fetched: {', '.join(failed)}")


if __name__ == "__main__":
    main()
