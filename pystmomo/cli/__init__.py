"""The command line."""

from pystmomo.cli.main import main

__all__ = ["main"]
