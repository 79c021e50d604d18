"""The stored form of an estimator: built-in types and NumPy arrays, with a version number.

No private class and no pandas object is pickled. Each estimator packs its own state, in `_pack`,
and each dataclass becomes a dictionary of its fields. Whoever renames or adds a field after a
release raises ``FORMAT``, converts the older layout in `_compat`, and adds a file to tests/data.
"""

from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Any, TypeAlias, get_args, get_origin

FORMAT = 7
Plain: TypeAlias = dict[str, Any]


def packed(value: Any) -> Any:
    """Dataclasses as dictionaries, also inside each other, and inside lists and tuples."""
    if type(value) in (list, tuple):
        return type(value)(map(packed, value))
    if not is_dataclass(value):
        return value
    return {field.name: packed(getattr(value, field.name)) for field in fields(value)}


def unpacked(kind: Any, plain: Any) -> Any:
    """The reverse, by the annotation ``kind``. Of several dataclasses, the fields tell which."""
    container = get_origin(kind)
    if container in (list, tuple):
        return container(unpacked(get_args(kind)[0], item) for item in plain)
    if not isinstance(plain, dict):
        return plain
    for option in get_args(kind) if container is UnionType else [kind]:
        types = {field.name: field.type for field in fields(option)} if is_dataclass(option) else {}
        if types and types.keys() == plain.keys():
            return option(**{name: unpacked(types[name], plain[name]) for name in plain})
    if is_dataclass(kind):
        raise ValueError(f"The stored {kind} has the unknown fields {list(plain)}.")
    return plain
