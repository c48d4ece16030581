"""`python -m scacopf`."""

import sys

from scacopf.cli import main

if __name__ == "__main__":
    sys.exit(main())
