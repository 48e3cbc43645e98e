"""Which layers of a drawing hold walls, by their names and by the user's choice."""

import re
from collections import Counter
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from slam_nodes.errors import InputError
from slam_nodes.io import walls_file
from slam_nodes.maps.plan_settings import PlanFileConfig

NO_LAYER = "(no layer)"  # holds the rest of a PDF or SVG file


def _listed(words: str) -> frozenset[str]:
    return frozenset(words.split())


# English with the abbreviations of the AIA layer names, then German, French, Spanish and others.
WALL_WORDS = _listed(
    """
    wall partition wand wände waende mauer mauerwerk mur cloison muro pared tabique parede
    parete pareti muri muur wanden vägg väggar vegg væg seinä ściana ściany стена стены 墙 墙体 壁
    """
)
# What stands in a wall or beside it, and stops a lidar as well.
STRUCTURE_WORDS = _listed(
    """
    column col pillar window glaz glazing glass stütze stützen fenster poteau fenêtre pilar
    ventana
    """
)
OTHER_WORDS = _listed(
    """
    door opening swing furn furniture furnishing text txt anno annotation note label name tag
    iden dim dimension symb symbol grid axis axes defpoints hatch hatching patt pattern texture
    equipment eqpm fixture fixt case casework appliance plumbing sanitary elec electrical
    lighting hvac duct pipe ceiling clng roof beam header overhead projection stair strs plant
    tree landscape topo topography title titleblock ttlb border legend viewport foundation
    footer footing stem demo demolition chair table desk sofa bed tür türen tuer tueren möbel
    moebel möblierung bemaßung bemassung beschriftung schraffur treppe porte mobilier cotation
    texte puerta mobiliario mueble cota texto
    """
)


@dataclass
class Layer:
    """What one layer holds, and what became of it."""

    name: str
    contents: Counter[str] = field(default_factory=Counter)  # by the kind of entity
    length: float = 0.0  # of its strokes, in the drawing's units
    is_hidden: bool = False
    is_used: bool = False
    reason: str = ""


def has_word(name: str, words: frozenset[str]) -> bool:
    """Whether one of the words, or its plural, stands whole in the name."""
    # An attached drawing's layers begin with its file name, which says nothing about them.
    own = re.split(r"\$\d+\$|\|", name)[-1]
    return any(
        word in words or word.removesuffix("s") in words or word.removesuffix("es") in words
        for word in _words(own)
    )


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def names_walls(name: str) -> bool:
    return has_word(name, WALL_WORDS) and not has_word(name, OTHER_WORDS)


@dataclass(frozen=True)
class Choice:
    """The layers to draw."""

    used: set[str]
    are_walls: bool  # they hold walls alone, so nothing has to be told from them
    warnings: list[str]


def choose(layers: list[Layer], config: PlanFileConfig, path: Path) -> Choice:
    """Also notes in each layer whether it is used, and why."""
    wanted = _matching(layers, config.plan_layers, path)
    excluded = _matching(layers, config.plan_exclude_layers, path)
    for layer in layers:
        layer.is_used, layer.reason = _first_view(layer, wanted, excluded)
    used = [layer for layer in layers if layer.is_used]
    wall_length = sum(layer.length for layer in used if names_walls(layer.name))
    unnamed = [layer for layer in used if not has_word(layer.name, WALL_WORDS | STRUCTURE_WORDS)]
    unnamed_length = sum(layer.length for layer in unnamed)
    # A few lines on a layer such as "wall lamps" must not displace the building.
    has_wall_layers = not wanted and wall_length > 0.2 * unnamed_length
    warnings = []
    if has_wall_layers:
        for layer in unnamed:
            layer.is_used = False
            layer.reason = "others are named for walls"
        if unnamed_length > 0.25 * wall_length:
            longest = max(unnamed, key=lambda layer: layer.length)
            warnings.append(
                f"Of {path}, only the layers named for walls were read; if {longest.name!r} or "
                "another holds walls too, name them all in plan_layers."
            )
    names = {layer.name for layer in layers if layer.is_used}
    return Choice(names, bool(wanted) or has_wall_layers, warnings)


def _first_view(layer: Layer, wanted: set[str], excluded: set[str]) -> tuple[bool, str]:
    if layer.name in excluded:
        return False, "in plan_exclude_layers"
    if wanted:
        is_wanted = layer.name in wanted
        return is_wanted, "in plan_layers" if is_wanted else "not in plan_layers"
    if layer.name in walls_file.COLOURS and layer.name != walls_file.WALLS:
        return False, "a run's comparison with its plan"
    if layer.is_hidden:
        return False, "hidden"
    if has_word(layer.name, OTHER_WORDS):
        return False, "named for other things"
    if not layer.length:
        return False, "no lines"
    if has_word(layer.name, WALL_WORDS | STRUCTURE_WORDS):
        return True, "named for walls"
    return True, "may hold walls"


def _matching(layers: list[Layer], patterns: str, path: Path) -> set[str]:
    """For each pattern, the layer of that name; else those that fit its stars or hold its words."""
    names = [layer.name for layer in layers]
    found: set[str] = set()
    for pattern in filter(None, (part.strip() for part in patterns.split(","))):
        phrase = f" {' '.join(_words(pattern))} "
        matches = (
            [name for name in names if name.lower() == pattern.lower()]
            or [name for name in names if fnmatchcase(name.lower(), pattern.lower())]
            or [name for name in names if phrase in f" {' '.join(_words(name))} "]
        )
        if not matches:
            known = ", ".join(map(repr, names[:30])) + (" and more" if len(names) > 30 else "")
            remedy = f"choose from {known}" if names else "it has none, so name none"
            raise InputError(f"{path} has no layer {pattern!r}; {remedy}.")
        found.update(matches)
    return found
