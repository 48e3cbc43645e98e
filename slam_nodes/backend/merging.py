"""Joins a saved graph to a map. It is placed as any drive is, and keeps its own measurements."""

from collections.abc import Callable

from slam_nodes.arrays import Floats
from slam_nodes.backend.arrival import Arrival, Seen
from slam_nodes.backend.builder import MapBuilder
from slam_nodes.backend.loose_drive import LooseDrive
from slam_nodes.backend.placement import Placement
from slam_nodes.backend.saved_graph import SavedGraph
from slam_nodes.graph.pose_graph import Constraint
from slam_nodes.localization.place import Place, Source
from slam_nodes.sensors.keyframes import Keyframe


def as_drive(builder: MapBuilder, saved: SavedGraph, start: Floats | None) -> LooseDrive:
    """With all its possible places in the map. The user may give the x, y, yaw of its `start`."""
    drive = LooseDrive(builder.views, builder.views.known_map())
    for node, (sweep, pose) in enumerate(zip(saved.sweeps, saved.poses, strict=True)):
        drive.add(Arrival(Keyframe(node, sweep, pose, builder.views.found_spread), {}))
    if start is not None:
        drive.suggest(builder.views.lift(start), Source.USER, 0)
    drive.search_throughout()
    return drive


def join(
    builder: MapBuilder,
    saved: SavedGraph,
    drive: LooseDrive,
    place: Place,
    seen_at: Callable[[int], Seen],
) -> None:
    """Its nodes go to the end of the map's. `seen_at` gives what the cues see from each."""
    graph = builder.graph
    first = len(graph)
    is_newer = saved.sweeps[-1].stamp >= max(sweep.stamp for sweep in graph.sweeps)
    _append(builder, saved, drive.start(place))
    found = {number: one for number in place.checks if (one := drive.found(place, number))}
    for number in sorted(found)[::3]:  # neighbours would only repeat each other
        information = graph.space.invert_matrix(found[number].covariance)
        builder.constrain(
            Constraint(found[number].node, first + number, found[number].offset, information)
        )
    if found:  # start the solve from the middle of the overlap, where drift has least say
        middle = sorted(found)[len(found) // 2]
        map_from_saved = graph.space.compose(
            found[middle].pose(graph), graph.space.inverse(saved.poses[middle])
        )
        graph.poses[first:] = graph.space.compose(map_from_saved, saved.poses)
    graph.needs_solve = True
    builder.optimize()

    for number in range(len(saved.poses)):
        seen = seen_at(number)
        for cue in builder.cues:
            if cue.is_observing and cue.name in seen:
                cue.observe(first + number, seen[cue.name])
        if number in found:
            builder.close_loops(first + number, after="")
    builder.is_solved = False
    builder.optimize()
    for node in range(first, len(graph) if is_newer else first):
        builder.changes.note(graph.sweeps[node], Placement.of_node(graph, node), is_node=True)
    builder.changes.flush()


def _append(builder: MapBuilder, saved: SavedGraph, start: Placement) -> None:
    graph = builder.graph
    space = graph.space
    first = len(graph)
    edges = saved.edges
    tracked = {int(edges.ends[k, 1]): k for k in range(len(edges.ends)) if not edges.is_loop[k]}
    for number, sweep in enumerate(saved.sweeps):
        edge = tracked.get(number)
        if edge is None or edges.ends[edge, 0] >= number:
            parent, information = start.node, space.invert_matrix(start.covariance)
            motion = space.compose(start.offset, space.between(saved.poses[0], saved.poses[number]))
        else:
            parent = first + int(edges.ends[edge, 0])
            motion, information = edges.measured[edge], edges.information[edge]
        starts_drive = not number or bool(saved.drives[number] != saved.drives[number - 1])
        graph.add_node(builder.views.add(sweep), parent, motion, information, starts_drive)
    map_from_saved = space.compose(graph.poses[first], space.inverse(saved.poses[0]))
    graph.poses[first:] = space.compose(map_from_saved, saved.poses)
    for k in edges.is_loop.nonzero()[0].tolist():
        one, other = (first + edges.ends[k]).tolist()
        builder.constrain(Constraint(one, other, edges.measured[k], edges.information[k]))
    builder.is_solved = False
