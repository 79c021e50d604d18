"""The stored form of an estimator: built-in types and NumPy arrays, with a version number.

No private class is pickled, so the code can be rearranged freely. Whoever changes the layout
raises ``FORMAT``, converts the older layouts in `restored`, and adds a file to tests/data.
"""

from dataclasses import fields
from typing import Any

from .._input.order import Position
from .._moments.columns import ColumnTraits
from .._moments.leverage import Suspects
from .._moments.moments import Moments
from .._moments.stream import Stream
from .._moments.timeline import Edges, Origin

FORMAT = 1
_PARTS = {"origin": Origin, "edges": Edges, "traits": ColumnTraits, "suspects": Suspects}


def stored(state: dict[str, Any]) -> dict[str, Any]:
    state = {**state, "_format": FORMAT}
    if "_stream" in state:
        state["_stream"] = _plain(state["_stream"].moments())
        state["_position"] = _plain(state["_position"])
    return state


def restored(state: dict[str, Any]) -> dict[str, Any]:
    state = dict(state)
    if (version := state.pop("_format")) > FORMAT:
        raise ValueError(
            f"This estimator was stored in format {version}, and this release of sklearn_sos "
            f"reads formats up to {FORMAT}. Upgrade sklearn_sos."
        )
    if "_stream" in state:
        moments = state["_stream"]
        parts = {name: kind(**moments[name]) for name, kind in _PARTS.items()}
        state["_stream"] = Stream.of(Moments(**{**moments, **parts}))
        state["_position"] = Position(**state["_position"])
    return state


def _plain(value: Any) -> dict[str, Any]:
    items = ((field.name, getattr(value, field.name)) for field in fields(value))
    return {name: _plain(item) if name in _PARTS else item for name, item in items}
