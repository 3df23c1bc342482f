"""Lets `python -m execsim` stand in for `execsim`."""

from execsim.cli.main import main

if __name__ == "__main__":
    main()
