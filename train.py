"""The same as `sorilab train`; see the README."""

from sorilab.cli import run

if __name__ == "__main__":
    run("train")
