"""What spelling words in a model's phones needs: the phones' numbers, and which are optional silence and noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..core.acoustics import strip_position
from ..errors import AdaptError
from .conventions import Conventions
from .system import System

_POSITIONS = ("_B", "_E", "_I", "_S")


@dataclass(frozen=True, eq=False)
class PhoneSet:
    numbers: dict[str, int]  #: of the phones that have an HMM
    silent: tuple[int, ...]
    conventions: Conventions

    @classmethod
    def of(cls, system: System, names: dict[int, str] | None = None) -> PhoneSet:
        """`names` serve if the model has none of its own."""
        known = system.model.transitions.topology
        names = system.acoustics.phone_names or names or _numbered(system.conventions.speech_phones, len(known))
        if not names:
            raise AdaptError(
                f"{system.path}: it has no phones.txt, so a dictionary's phones cannot be found in it. "
                "Copy that file from the lang directory that it was trained with, or give `lang`."
            )
        numbers = {name: number for number, name in names.items() if number in known}
        return cls(numbers, system.acoustics.silence_phones, system.conventions)

    @cached_property
    def names(self) -> dict[int, str]:
        """By number, without the suffix for the position in the word."""
        plain = {name: strip_position(name) for name in self.numbers}
        suffixed = {base for base in plain.values() if f"{base}_B" in self.numbers and f"{base}_E" in self.numbers}
        return {number: plain[name] if plain[name] in suffixed else name for name, number in self.numbers.items()}

    @cached_property
    def spellings(self) -> frozenset[str]:
        """The names that a dictionary may use."""
        whole = [name for name in self.names.values() if all(name + end in self.numbers for end in _POSITIONS)]
        return frozenset([*self.numbers, *whole])

    def in_word(self, phones: Sequence[str]) -> tuple[int, ...]:
        """The numbers of a word's phones, each in its position if the model tells positions apart."""
        suffixes = ["_S"] if len(phones) == 1 else ["_B", *["_I"] * (len(phones) - 2), "_E"]
        return tuple(self.numbers.get(phone + end) or self.numbers[phone] for phone, end in zip(phones, suffixes))

    def variants(self, phone: str) -> list[int]:
        """The numbers of a phone in all positions."""
        return [self.numbers[name] for end in ("", *_POSITIONS) if (name := phone + end) in self.numbers]

    @cached_property
    def optional_silence(self) -> int:
        """0 if the model has none."""
        name = self._first_of(self.conventions.optional_silence_phone, "sil", "SIL", "Sil")
        return self.variants(name)[0] if name else min(self.silent, default=0)

    @cached_property
    def noise(self) -> tuple[int, ...]:
        """The pronunciation of a word that the dictionary lacks; empty if the model has no phone for that."""
        name = self._first_of(self.conventions.noise_phone, "spn", "SPN", "oov", "OOV", "nsn", "NSN")
        return self.in_word([name]) if name else tuple(filter(None, [self.optional_silence]))

    def _first_of(self, *names: str | None) -> str | None:
        return next((name for name in names if name in self.spellings), None)


def _numbered(speech_phones: Sequence[str], count: int) -> dict[int, str]:
    """MFA's archives had no phones.txt before 2.0. It numbered silence first, and then the phones in sorted order."""
    for silences in (("sil", "sp", "spn"), ("sil", "spn")):
        names = [phone + end for phone in silences for end in ("", *_POSITIONS)]
        names += [phone + end for phone in speech_phones for end in _POSITIONS]
        if speech_phones and len(names) == count:
            return dict(enumerate(names, 1))
    return {}
