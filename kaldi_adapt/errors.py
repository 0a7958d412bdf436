"""The errors that a user can act on, and the limits beyond which input is refused."""

MAX_DIM = 1024
MAX_GAUSSIANS = 10_000_000
MAX_TRANSITIONS = 50_000_000
MAX_OBJECT_BYTES = 1 << 31
MAX_KEY_BYTES = 4096


class AdaptError(Exception):
    """Bad input. The message names the file, the cause and the cure.

    It names an argument in backticks, as Python spells it; the command line shows that as a flag.
    """


class OptionError(AdaptError, ValueError):
    """Options that make no sense, alone or together."""


class UtteranceError(AdaptError):
    """One utterance cannot be used; a batch skips it, reports it and goes on.

    Parameters
    ----------
    cause : str
        The same for all utterances with the same fault, so that they can be counted.
    detail : str
        What is particular to this one.
    """

    def __init__(self, cause: str, detail: str = "") -> None:
        super().__init__(cause, detail)
        self.cause = cause
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.cause} ({self.detail})" if self.detail else self.cause


class NothingUsableError(AdaptError):
    """No utterance could be used. Finished jobs are then worth nothing, and the next run does them again."""


class EstimationError(AdaptError):
    """The statistics do not support an estimate; the speaker keeps what it had."""


def missing_extra(extra: str, purpose: str) -> AdaptError:
    """The error for an optional dependency that is not installed."""
    return AdaptError(
        f"{purpose} needs the extra [{extra}], which is not installed. "
        f"In a checkout of kaldi_adapt, run: pip install '.[{extra}]'"
    )
