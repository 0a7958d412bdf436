"""The one limit on what is kept of a speaker from pass to pass."""

from __future__ import annotations

from dataclasses import dataclass, field

#: For features, lattices and graphs together. What does not fit is read or computed again.
SPEAKER_BYTES = 256 << 20


@dataclass
class Budget:
    free: int = field(default_factory=lambda: SPEAKER_BYTES)

    def take(self, size: int) -> bool:
        """Reserve `size` bytes, if so many are free."""
        if size > self.free:
            return False
        self.free -= size
        return True
