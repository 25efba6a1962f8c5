"""`python -m tlframe` is the `tlframe` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
