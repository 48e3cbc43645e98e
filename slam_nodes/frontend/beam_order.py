"""Finds out in which order a lidar really fires its beams.

Many cheap lidars spin clockwise, and their drivers list the beams the other way round without
saying so. Deskewing by the listed order then doubles the skew instead of removing it.
"""

TRIALS = 40  # sweeps taken while turning
EARLY_EVIDENCE = 0.05  # of fit, summed over the trials so far
TELLING_FIT = 0.6  # below this, chance decides


class BeamOrder:
    def __init__(self) -> None:
        self._trials = 0
        self._evidence = 0.0

    @property
    def is_known(self) -> bool:
        return self._trials >= TRIALS

    @property
    def is_reversed(self) -> bool:
        return self.is_known and self._evidence > 0

    @property
    def seems_reversed(self) -> bool:
        """Also before it is known."""
        return self.is_reversed or self._evidence > EARLY_EVIDENCE

    @property
    def warnings(self) -> list[str]:
        note = "The lidar fires its beams in reverse order; deskewing allowed for that."
        return [note] if self.seems_reversed else []

    def prefers_reversed(self, fit_as_listed: float, fit_reversed: float) -> bool:
        """Weigh one sweep, matched both ways."""
        if max(fit_as_listed, fit_reversed) < TELLING_FIT:
            return False
        self._trials += 1
        self._evidence += fit_reversed - fit_as_listed
        return self._evidence > 0
