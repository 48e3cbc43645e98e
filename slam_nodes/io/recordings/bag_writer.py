"""Writing readings as a ROS 2 bag that every distribution opens."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import yaml
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from slam_nodes.errors import InputError
from slam_nodes.io.files import require_writable_folder
from slam_nodes.io.recordings.message_builder import MessageBuilder
from slam_nodes.sensors.readings import Reading

_FOREVER = {"sec": 9223372036, "nsec": 854775807}  # how ROS writes an infinite duration
# The QoS of /tf_static (keep last, reliable, transient local), in the numbers of Humble's metadata.
_LATCHED = {
    "history": 1,
    "depth": 100,
    "reliability": 1,
    "durability": 1,
    "deadline": dict(_FOREVER),
    "lifespan": dict(_FOREVER),
    "liveliness": 1,
    "liveliness_lease_duration": dict(_FOREVER),
    "avoid_ros_namespace_conventions": False,
}


def write_bag(folder: Path, readings: Iterable[tuple[float, Reading]]) -> None:
    """Write (time of arrival, reading) pairs as sqlite3, with metadata version 5."""
    if folder.exists():
        raise InputError(f"{folder} exists already; choose another name for the bag.")
    require_writable_folder(folder.parent)
    store = get_typestore(Stores.ROS2_HUMBLE)
    builder = MessageBuilder(store.types.__getitem__, np.asarray)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        partial = Path(scratch) / folder.name
        with Writer(partial, version=8) as writer:
            connections = {}
            for arrival, reading in readings:
                topic, kind, message = builder.message(reading)
                if topic not in connections:
                    name = "/" + topic.lstrip("/")
                    connections[topic] = writer.add_connection(name, kind, typestore=store)
                data = store.serialize_cdr(message, kind)
                writer.write(connections[topic], round(arrival * 1e9), data)
        _downgrade(partial / "metadata.yaml")
        partial.rename(folder)


def _downgrade(path: Path) -> None:
    """rosbags writes no version as old as Humble's."""
    metadata = yaml.safe_load(path.read_text())
    information = metadata["rosbag2_bagfile_information"]
    information["version"] = 5
    for key in ("custom_data", "ros_distro"):
        information.pop(key, None)
    for entry in information["topics_with_message_count"]:
        topic = entry["topic_metadata"]
        topic.pop("type_description_hash", None)
        latched = topic["name"] == "/tf_static"
        topic["offered_qos_profiles"] = yaml.safe_dump([_LATCHED]) if latched else ""
    path.write_text(yaml.safe_dump(metadata))
