"""The same as `sorilab evaluate`; see the README."""

from sorilab.cli import run

if __name__ == "__main__":
    run("evaluate")
