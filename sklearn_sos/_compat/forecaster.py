"""Earlier formats of a fitted SignalForecaster."""

from .._estimator.stored import Plain


def upgrade_format_5(old: Plain) -> None:
    """The time axis had another name for its segment starts."""
    if old["_timeline"]:
        axis = old["_timeline"]["axis"]
        axis["segment_starts"] = axis.pop("borders")
        notation = axis["notation"]
        orders = {"month first": "%m%d", "day first": "%d%m"}  # pandas guessed the rest.
        notation["text_format"] = orders.get(notation["text_format"], notation["text_format"])
