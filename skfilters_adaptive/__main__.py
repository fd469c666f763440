"""`python -m skfilters_adaptive` is the command line."""

from .cli import main

if __name__ == "__main__":
    main(prog_name="skfilters-adaptive")
