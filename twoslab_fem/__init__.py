"""Recover an earlier temperature field in a body of several materials.

Everything public is listed in `twoslab_fem.api` or in `twoslab_fem.paper`. It is imported when
first used, so that the command loads only what a run needs. None of it needs DOLFINx to import.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from twoslab_fem.api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if (
            name.isidentifier()
            and name[0] != "_"
            and importlib.util.find_spec(f"{__name__}.{name}")
        ):
            return importlib.import_module(f"{__name__}.{name}")
        api = importlib.import_module(f"{__name__}.api")
        globals().update({public: getattr(api, public) for public in api.__all__})
        globals()["__all__"] = [*api.__all__, "__version__"]
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
