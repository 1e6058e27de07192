"""Cross-checks against R, and the comparison and testing of models."""

from pystmomo.validation.crosscheck import CrossCheck, crosscheck

__all__ = ["CrossCheck", "crosscheck"]
