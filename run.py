"""`python run.py …` is the same as the installed `gridgame …`."""

import sys

from sim.cli import main

if __name__ == "__main__":
    sys.exit(main())
