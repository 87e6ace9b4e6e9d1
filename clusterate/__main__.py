"""Runs the command line as ``python -m clusterate``."""

import sys

from clusterate._cli import main

if __name__ == "__main__":
    sys.exit(main())
