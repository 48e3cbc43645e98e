"""What hangs on the walls, after Oh, Lee, Kim and Myung: the features seen from each node."""

import numpy as np

from slam_nodes.backend.cues.cue import Cue
from slam_nodes.backend.keyframe_graph import KeyframeGraph
from slam_nodes.backend.loops.images import ImageLoopFinder
from slam_nodes.backend.loops.judge import LoopFinder
from slam_nodes.backend.saved_graph import Arrays, Column, Layout, require
from slam_nodes.features.image_features import MAX_FEATURES, Features
from slam_nodes.matching.feature_store import FeatureStore


class CameraCue(Cue):
    """The memory in which `ImageLoopFinder` looks. It has no variables of its own.

    The camera holds the poses through the graph's edges: those of its loop closures, and those
    that the front end measures between neighbouring keyframes.
    """

    name = "camera"
    LAYOUT = Layout(
        nodes=Column("<i8", "images", refers_to="nodes"),
        feature_counts=Column("<i8", "images", limit=MAX_FEATURES + 1),
        pixels=Column("<f4", "features", (2,), limit=1e5),
        descriptors=Column("|u1", "features", (32,)),
        points=Column("<f4", "features", (3,), limit=1e4),
        covariances=Column("<f8", "features", (3, 3), limit=1e8),
    )

    def __init__(self, graph: KeyframeGraph) -> None:
        super().__init__(graph)
        self.store = FeatureStore()  # by node

    def loop_finders(self) -> list[LoopFinder]:
        return [ImageLoopFinder(self.graph, self.store, waits_for=self.name)]

    def observe(self, node: int, seen: Features | None) -> None:
        if seen and node not in self.store.keyframes:
            self.store.add(node, seen)

    def saved(self) -> Arrays:
        images = self.store.keyframes
        if not images:
            return {}
        return self.LAYOUT.pack(
            nodes=list(images),
            feature_counts=[len(features) for features in images.values()],
            pixels=np.concatenate([features.pixels for features in images.values()]),
            descriptors=np.concatenate([features.descriptors for features in images.values()]),
            points=np.concatenate([features.points for features in images.values()]),
            covariances=np.concatenate([features.covariances for features in images.values()]),
        )

    def restore(self, arrays: Arrays) -> None:
        self.LAYOUT.check(arrays, nodes=len(self.graph))
        counts = arrays["feature_counts"]
        require(counts >= 0)
        require(counts.sum() == len(arrays["points"]))
        require(np.linalg.eigvalsh(arrays["covariances"]) > -1e-9)
        features = Features(
            arrays["pixels"].astype(float),
            arrays["descriptors"].copy(),
            arrays["points"].astype(float),
            arrays["covariances"].copy(),
        )
        for node, end, count in zip(arrays["nodes"], np.cumsum(counts), counts, strict=True):
            self.observe(int(node), features[end - count : end])
