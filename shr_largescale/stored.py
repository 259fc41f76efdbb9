"""The base class of the objects whose pickled form `storage` defines."""

from __future__ import annotations

import copyreg
import importlib
from typing import Any, SupportsIndex


class Stored:
    """Imports `storage` when the first such object is pickled or copied.

    That module knows every stored class, so it cannot be imported beside any one of them. It
    registers its forms with `copyreg`, where pickle looks before it calls this method.
    """

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        importlib.import_module(".storage", __package__)
        reducer = copyreg.dispatch_table.get(type(self))
        return reducer(self) if reducer else super().__reduce_ex__(protocol)
