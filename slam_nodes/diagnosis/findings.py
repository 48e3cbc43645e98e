"""What is wrong with a robot or a map, and what that means for the map."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

# The verdicts, from best to worst.
GOOD = "good"
DOUBTFUL = "doubtful"
BAD = "bad"
ADVICE = {
    GOOD: "good.",
    DOUBTFUL: "doubtful. Look at the findings and the marked places before you use the map.",
    BAD: "bad. Do not navigate on this map; the findings say why.",
}


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong. Programs may rely on the code; the texts are for people."""

    code: str
    message: str  # a sentence, with the measured value
    remedy: str  # a sentence
    verdict: str = GOOD  # the best that a map with this finding can get
    corrected: bool = False
    stamps: tuple[float, ...] = ()  # s, the first and the last scan, if it is local
    places: tuple[tuple[float, float], ...] = ()  # m in the map, if it is local

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}"


def described(finding: Finding) -> str:
    """One line, for a terminal or a log."""
    return f"{finding.code}{', corrected' if finding.corrected else ''}: {finding}"


def verdict_of(findings: Iterable[Finding]) -> str:
    verdicts = [GOOD, *(finding.verdict for finding in findings)]
    return max(verdicts, key=(GOOD, DOUBTFUL, BAD).index)


def spaced_places(positions: Iterable[Sequence[float]]) -> tuple[tuple[float, float], ...]:
    """Those to mark of positions (x, y) [m]: at least 4 m apart, and at most 50."""
    places: list[tuple[float, float]] = []
    for x, y in positions:
        if len(places) < 50 and all(math.dist((x, y), other) > 4.0 for other in places):
            places.append((round(x, 2), round(y, 2)))
    return tuple(places)


def from_warnings(code: str, warnings: Iterable[str], verdict: str = DOUBTFUL) -> list[Finding]:
    """For a stage's warnings, which read "Cause; remedy."."""
    findings = []
    for warning in warnings:
        cause, _, remedy = warning.partition("; ")
        findings.append(Finding(code, f"{cause}.", remedy[:1].upper() + remedy[1:], verdict))
    return findings
