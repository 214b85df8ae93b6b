"""`python -m bayesmort`, for when the `bayesmort` command is not on the path."""

import sys

from bayesmort.cli import main

if __name__ == "__main__":
    sys.exit(main())
