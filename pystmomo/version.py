"""The version of pystmomo."""

__version__ = "0.1.0"
