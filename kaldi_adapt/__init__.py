"""Speaker adaptation from seconds of speech, for Kaldi's GMM-HMM models.

    import kaldi_adapt as ka

    system = ka.load_system("exp/tri2")
    speakers = ka.speakers(system, "data/test", "exp/tri2/decode_test")
    ka.write({s.name: ka.Auto().fit(s) for s in speakers}, "exp/tri2/auto_test")

The names are those of `api`, which is imported on first use, so that the command line starts quickly.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

from .version import __version__ as __version__

if TYPE_CHECKING:
    from .api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    # `from . import name` asks here first, and a submodule must not set off the whole import.
    if (name.startswith("_") and name != "__all__") or importlib.util.find_spec(f"{__name__}.{name}"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    api = importlib.import_module(".api", __name__)
    if name not in (*api.__all__, "__all__"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
