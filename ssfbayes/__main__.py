"""`python -m ssfbayes`, for where the `ssfbayes` script is not on the path."""

from ssfbayes.cli import main

if __name__ == "__main__":
    main(prog_name="ssfbayes")
