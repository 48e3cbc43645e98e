"""The findings about drives: where they were tied to the map, and which were not."""

from slam_nodes.backend.drive_log import DriveLog, Part, Tie
from slam_nodes.diagnosis.findings import DOUBTFUL, GOOD, Finding
from slam_nodes.localization.place import Source

# From this share of conflict on, a tie is worth a word.
NOTABLE_CONFLICT = 0.08


def part_folder(number: int) -> str:
    """Where an offline run writes the drive that it has set aside; the first is 1."""
    return f"unplaced-{number}"


def drive_findings(log: DriveLog) -> list[Finding]:
    findings = start_findings(log)
    findings += [_unplaced(part, number) for number, part in enumerate(log.parts, 1)]
    if carried := [tie for tie in log.ties if tie.follows_break and tie.source is Source.SEARCH]:
        findings.append(_carried(carried))
    if ties := [tie for tie in log.ties if tie.conflict > NOTABLE_CONFLICT]:
        findings.append(_changed(max(ties, key=lambda tie: tie.conflict)))
    return findings


def start_findings(log: DriveLog) -> list[Finding]:
    if log.given_conflict is None:
        return []
    finding = Finding(
        "start_contradicted",
        f"The scans do not bear out the pose that was given ({log.given_conflict:.0%} of what "
        "they see contradicts the map), so the robot was looked for elsewhere.",
        "Check map_start_pose or initialpose; both are x, y and yaw in the map's frame.",
        DOUBTFUL,
    )
    return [finding]


def _unplaced(part: Part, number: int) -> Finding:
    first, last = part.graph.sweeps[0].stamp, part.graph.sweeps[-1].stamp
    fit = f"fits {part.candidates} places about equally" if part.candidates > 1 else "fits nowhere"
    return Finding(
        "drive_unplaced",
        f"A drive of {last - first:.0f} s {fit} in the map, so it is a map of its own, in the "
        f"folder {part_folder(number)}.",
        "If it is of this building, give map_start_pose, or join the two graphs with "
        "`polaris-slam merge --hint`.",
        DOUBTFUL,
        stamps=(first, last),
    )


def _carried(ties: list[Tie]) -> Finding:
    return Finding(
        "tracking_broken",
        f"The scans broke off from the ones before ({len(ties)} times in all), as when a robot is "
        "carried away, and it was found again in the map.",
        "If it was not carried, check the lidar's mount and the odometry.",
        GOOD,
        corrected=True,
        stamps=(ties[0].stamps[0], ties[-1].stamps[0]),
    )


def _changed(tie: Tie) -> Finding:
    x, y, yaw = tie.start.tolist()
    return Finding(
        "building_changed",
        f"{tie.conflict:.0%} of what a drive saw contradicts the earlier map, which was brought up "
        f"to date. The drive was placed with its start at {x:.2f}, {y:.2f}, {yaw:.2f}.",
        "Look at changes.png. If that start is wrong, the place only looks alike: give "
        "map_start_pose.",
        GOOD,
        stamps=tie.stamps,
    )
