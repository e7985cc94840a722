"""``python -m rkalib``."""

from ._commands.cli import main

if __name__ == "__main__":
    main()
