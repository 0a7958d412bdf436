"""How the toolkit that trained a model aligns with it, where Kaldi and the Montreal Forced Aligner differ."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import AdaptError


@dataclass(frozen=True)
class Conventions:
    """The defaults are Kaldi's."""

    is_mfa: bool = False
    is_htk: bool = False  #: whether it came from HTK, whose dictionaries have a form of their own
    acoustic_scale: float = 0.1  #: in forced alignment
    least_pronunciation_probability: float = 1e-30
    silence_probability: float = 0.5  #: after a word whose entry gives none
    initial_silence_probability: float = 0.5
    final_silence_correction: float = 1.0
    final_non_silence_correction: float = 1.0
    optional_silence_phone: str | None = None  #: None: it is found by its usual names
    noise_phone: str | None = None  #: for unknown words; None: it is found by its usual names
    speech_phones: tuple[str, ...] = ()  #: as the metadata list them, without their numbers
    language: str | None = None  #: by which MFA chooses its tokeniser
    default_dictionary: str | None = None  #: the name of the one that the model was trained with


def mfa_conventions(metadata: Mapping[str, Any], origin: str) -> Conventions:
    """From the table in meta.json or meta.yaml. `origin` names the model in messages."""

    def number(name: str, most: float) -> float | None:
        value = metadata.get(name)
        if value is not None and not (type(value) in (int, float) and 0 <= value <= most):
            raise AdaptError(f"{origin}: its metadata give {name} as {value!r:.40}. Get the model again.")
        return value

    between = number("silence_probability", 1)
    language = _text(metadata, "language")
    return Conventions(
        is_mfa=True,
        acoustic_scale=0.083333,
        least_pronunciation_probability=0.01,
        silence_probability=0.5 if between is None else between,
        initial_silence_probability=number("initial_silence_probability", 1) or 0.5,
        final_silence_correction=number("final_silence_correction", 1e6) or 1.0,
        final_non_silence_correction=number("final_non_silence_correction", 1e6) or 1.0,
        optional_silence_phone=_text(metadata, "optional_silence_phone"),
        noise_phone=_text(metadata, "oov_phone"),
        speech_phones=_names(metadata.get("phones")),
        language=None if language == "unknown" else language,
        default_dictionary=_text(metadata.get("dictionaries"), "default"),
    )


def _text(table: Any, key: str) -> str | None:
    value = table.get(key) if isinstance(table, Mapping) else None
    return value if isinstance(value, str) else None


def _names(listed: Any) -> tuple[str, ...]:
    is_list = isinstance(listed, list | set | dict) and all(isinstance(name, str) for name in listed)
    return tuple(sorted(listed)) if is_list else ()
