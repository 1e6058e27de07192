"""Readers of the files that people save."""

from pystmomo.data.readers.hmd import read_hmd

__all__ = ["read_hmd"]
