"""The way to R, and the only importer of rpy2. Importing this package starts nothing.

:func:`call` runs a function of ``r_scripts/*.R`` on Python values. R starts on first use, or is
shared if the user has started it. When we start it, it reads the user's own profile
(``$R_PROFILE_USER`` or ``~/.Rprofile``) but never the working directory's profile or workspace.

``pystmomo install-r`` fills a library of our own, in the user's data folder or at
``$PYSTMOMO_R_LIBRARY``. It comes last on R's library path, so the user's packages win. Once
``pystmomo install-r --locked`` has restored the lock there it comes first, so that the locked
versions are the ones used; deleting the library undoes that.

``PYSTMOMO_NO_R=1`` makes R count as unavailable.
"""

from pystmomo.bridge.calls import available, call, is_r_object, require, versions
from pystmomo.bridge.stream import RandomStream

__all__ = ["RandomStream", "available", "call", "is_r_object", "require", "versions"]
