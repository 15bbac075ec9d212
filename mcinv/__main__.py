"""Lets ``python -m mcinv`` stand in for ``mcinv``."""

from mcinv.cli import main

if __name__ == "__main__":
    main()
