"""Our scripts inside the running R. Import this only once R runs."""

from __future__ import annotations

import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
from rpy2 import rinterface
from rpy2.rinterface_lib import openrlib
from rpy2.rinterface_lib.embedded import RRuntimeError

from pystmomo.bridge import convert, embed, locate
from pystmomo.bridge.stream import RandomStream
from pystmomo.errors import DataError, EngineWarning, RError, warn


@dataclass(frozen=True)
class _Outcome:
    """What ``bridge_invoke`` in bridge.R returns."""

    status: str
    value: Any
    warnings: list[str]


class Session:
    """The private environment of ``r_scripts/*.R``, and calls into it."""

    def __init__(self) -> None:
        self._dropped: list[Any] = []
        folder = locate.scripts_folder()
        if not (folder / "bridge.R").is_file():
            raise locate.Fault(f"The R scripts are missing from {folder}.", "Reinstall pystmomo.")
        with openrlib.rlock:
            base = rinterface.baseenv
            scripts = base["new.env"](parent=base)
            base["sys.source"](convert.to_r(folder / "bridge.R"), scripts, **{"keep.source": False})
            self._invoke = scripts["bridge_invoke"]
        others = [path for path in sorted(folder.glob("*.R")) if path.name != "bridge.R"]
        self.call("bridge_source", others)

    def call(
        self,
        name: str,
        /,
        *args: Any,
        stream: RandomStream | None = None,
        raw: bool = False,
        **kwargs: Any,
    ) -> Any:
        """See :func:`pystmomo.bridge.call`."""
        with openrlib.rlock, embed.console_silenced(), embed.interruptible():
            self._dropped.clear()
            try:
                outcome = self._run(name, args, kwargs, stream, raw)
            except RRuntimeError as error:
                raise RError(f"R stopped in {name}(): {str(error).strip()}") from None
        if outcome.status == "interrupt":
            raise KeyboardInterrupt
        if outcome.status == "data_error":
            raise DataError(" ".join(outcome.value))
        notices = list(dict.fromkeys(" ".join(text.split()) for text in outcome.warnings))
        if outcome.status == "error":
            # Warnings often explain the error, and a filter could raise them in its place.
            context = f" (R had warned: {'; '.join(notices)})" if notices else ""
            raise RError(f"R stopped in {name}(): {' '.join(outcome.value).strip()}{context}")
        for notice in notices:
            warn(f"R warned: {notice}", EngineWarning)
        return outcome.value

    def _run(
        self,
        name: str,
        args: tuple[Any, ...],
        kwargs: dict[str, Any],
        stream: RandomStream | None,
        raw: bool,
    ) -> _Outcome:
        """One call, in a frame of its own so that its R objects are freed under the lock."""
        arguments = convert.list_to_r([*args, *kwargs.values()], [""] * len(args) + list(kwargs))
        seed = None if stream is None else stream.seed
        result = self._invoke(
            convert.to_r(name), arguments, convert.to_r(seed), _state_to_r(stream)
        )
        (status,) = convert.from_r(result[0])
        value = self._keep(result[1]) if raw and status == "ok" else convert.from_r(result[1])
        if stream is not None and (state := convert.from_r(result[3])) is not None:
            stream.state = np.nan_to_num(state, nan=-(2**31)).astype("<i4").tobytes()
        return _Outcome(status, value, convert.from_r(result[2]))

    def _keep(self, obj: Any) -> Any:
        """Put off the release of an R object until the next call.

        Python may drop it in any thread, and releasing it while another thread is in R would
        corrupt R's memory.
        """
        if obj.typeof != rinterface.RTYPES.NILSXP:
            weakref.finalize(obj, self._dropped.append, obj.__sexp__).atexit = False
        return obj


def _state_to_r(stream: RandomStream | None) -> Any:
    if stream is None or stream.state is None:
        return rinterface.NULL
    # The state is bits, not numbers: it must stay integer even where a word is R's NA.
    words = np.frombuffer(stream.state, "<i4").astype(np.intc)
    return rinterface.IntSexpVector.from_memoryview(words.data)
