"""Finds out in which order a lidar really fires its beams.

Many cheap lidars spin clockwise, and their drivers list the beams the other way round without
saying so. Deskewing by the listed order then doubles the skew instead of removing it.
"""


class BeamOrder:
    """The evidence for the reversed order, from sweeps that were deskewed and matched both ways."""

    def __init__(self) -> None:
        self._trials = 0  # sweeps weighed, all taken while turning
        self._evidence = 0.0  # the fit that reversing gained, summed over the trials

    @property
    def is_known(self) -> bool:
        """Whether the trials are over. Each costs two more matches, so they are limited."""
        least_trials = 20  # a few in a row may share one accident
        most_trials = 200
        decisive = 1.5  # evidence either way; in clutter, chance alone reaches about 1
        is_decided = self._trials >= least_trials and abs(self._evidence) >= decisive
        return is_decided or self._trials >= most_trials

    @property
    def is_reversed(self) -> bool:
        return self.is_known and self.seems_reversed

    @property
    def seems_reversed(self) -> bool:
        """Like `is_reversed`, but clear evidence counts before the trials are over."""
        head_start = 0.15  # evidence that the driver's own word is worth
        least_gain = 0.006  # of fit a trial; an order that gains less is not worth the risk
        return self._evidence > head_start + least_gain * self._trials

    @property
    def warnings(self) -> list[str]:
        note = "The lidar fires its beams in reverse order; deskewing allowed for that."
        return [note] if self.seems_reversed else []

    def prefers_reversed(self, fit_as_listed: float, fit_reversed: float) -> bool:
        """Weigh one sweep by the share of it that fits the map in each order."""
        if max(fit_as_listed, fit_reversed) < 0.6:  # between two poor fits, chance decides
            return False
        self._trials += 1
        self._evidence += fit_reversed - fit_as_listed
        return self.seems_reversed
