"""One self-contained HTML page about a comparison."""

from __future__ import annotations

from ..errors import OptionError, missing_extra
from ..formats.kinds import write_single
from ..runs.comparison import Comparison
from ..storage.files import FileName

__all__ = ["require_plotting", "write_report"]


def require_plotting() -> None:
    """Raise if no report can be drawn, so that a caller can find out before the long work."""
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise missing_extra("report", "`report`") from None


def write_report(comparison: Comparison, path: FileName) -> None:
    """Write the page. It loads nothing else, so it can be mailed or archived as it is.

    Parameters
    ----------
    comparison : Comparison
        What `evaluate` returned.
    path : str or path
        The HTML file to write.
    """
    if not isinstance(comparison, Comparison):
        raise OptionError(f"`comparison` is a {type(comparison).__name__}. Give the result of `evaluate`.")
    require_plotting()
    from .page import page

    write_single(path, page(comparison).encode())
