"""The entry point of `python -m ascentloop`."""

import sys

from ascentloop.cli import main

if __name__ == "__main__":
    sys.exit(main())
