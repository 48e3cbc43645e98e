"""Single rigid transforms as tuples (x, y, z, qx, qy, qz, qw), as ROS messages hold them.

TF lookups handle one transform at a time, where plain floats are ten times as fast as numpy.
"""

import math

Rigid = tuple[float, float, float, float, float, float, float]
Vector = tuple[float, float, float]

IDENTITY: Rigid = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


def from_euler(x: float, y: float, z: float, roll: float, pitch: float, yaw: float) -> Rigid:
    """Roll, pitch and yaw [rad] about the fixed axes, as in URDF."""
    rolled = (0.0, 0.0, 0.0, math.sin(roll / 2), 0.0, 0.0, math.cos(roll / 2))
    pitched = (0.0, 0.0, z, 0.0, math.sin(pitch / 2), 0.0, math.cos(pitch / 2))
    return compose(from_planar(x, y, yaw), compose(pitched, rolled))


def from_planar(x: float, y: float, yaw: float) -> Rigid:
    return (x, y, 0.0, 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))


def to_planar(pose: Rigid) -> Vector:
    """x, y and yaw."""
    x, y, _, qx, qy, qz, qw = pose
    return (x, y, math.atan2(2 * (qw * qz + qx * qy), 1 - 2 * (qy * qy + qz * qz)))


def rotate(pose: Rigid, vector: Vector) -> Vector:
    qx, qy, qz, qw = pose[3:]
    x, y, z = vector
    cx, cy, cz = 2 * (qy * z - qz * y), 2 * (qz * x - qx * z), 2 * (qx * y - qy * x)
    return (
        x + qw * cx + qy * cz - qz * cy,
        y + qw * cy + qz * cx - qx * cz,
        z + qw * cz + qx * cy - qy * cx,
    )


def compose(a_from_b: Rigid, b_from_c: Rigid) -> Rigid:
    if a_from_b is IDENTITY or b_from_c is IDENTITY:
        return b_from_c if a_from_b is IDENTITY else a_from_b
    x, y, z, ax, ay, az, aw = a_from_b
    bx, by, bz, bw = b_from_c[3:]
    dx, dy, dz = rotate(a_from_b, b_from_c[:3])
    return (
        x + dx,
        y + dy,
        z + dz,
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by + ay * bw + az * bx - ax * bz,
        aw * bz + az * bw + ax * by - ay * bx,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def inverse(pose: Rigid) -> Rigid:
    if pose is IDENTITY:
        return pose
    x, y, z, qx, qy, qz, qw = pose
    back = rotate((0.0, 0.0, 0.0, -qx, -qy, -qz, qw), (-x, -y, -z))
    return (*back, -qx, -qy, -qz, qw)


def normalized(pose: Rigid) -> Rigid:
    """With a unit quaternion."""
    x, y, z, qx, qy, qz, qw = pose
    norm = math.hypot(qx, qy, qz, qw)
    return (x, y, z, qx / norm, qy / norm, qz / norm, qw / norm)


def interpolate(start: Rigid, end: Rigid, fraction: float) -> Rigid:
    """Along the straight line and the shorter arc."""
    cosine = sum(a * b for a, b in zip(start[3:], end[3:], strict=True))
    arc = math.acos(min(abs(cosine), 1.0))
    early = 1.0 - fraction
    late = fraction
    if arc > 1e-6:
        early = math.sin(early * arc)
        late = math.sin(late * arc)
    late *= math.copysign(1.0, cosine)
    x, y, z = (a + fraction * (b - a) for a, b in zip(start[:3], end[:3], strict=True))
    qx, qy, qz, qw = (early * a + late * b for a, b in zip(start[3:], end[3:], strict=True))
    return normalized((x, y, z, qx, qy, qz, qw))
