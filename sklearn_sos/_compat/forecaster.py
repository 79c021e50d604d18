"""Earlier formats of a fitted SignalForecaster or SignalAugmenter, converted on loading.

A conversion works on the stored dictionaries. It gives each newer step the values with which that
step does nothing, so an old fit keeps its forecasts and bounds on rows that need no cleaning.
"""

import sys
from typing import Any

import numpy as np

from .._utils.stored import Plain
from .._utils.types import Floats


def upgrade_augmenter(old: Plain, version: int) -> None:
    """Add what formats 2 and 3 lacked, in place. Formats 4 and 5 stored such fits as they were."""
    if version <= 5 and "components_" in old:
        n_columns = old["components_"].shape[1]
        old.setdefault("_never_negative", np.zeros(n_columns, dtype=bool))
        old.setdefault("_limits", np.outer([-np.inf, np.inf], np.ones(n_columns)))
    old.pop("_tail", None)  # Up to format 6 it kept its last rows, to guess at mix-ups.
    old.pop("_spreads", None)
    _drop_guesses(old.get("_labels"))


def upgrade_forecaster(old: Plain, version: int) -> None:
    """Bring the stored attributes of a fitted forecaster to the present format, in place."""
    if version == 4:
        _panel_of_format_4(old)
        old["_timeline"] = None  # Its "_tail_index" is a pandas index, which is read as in a fit.
    if version == 5 and old["_timeline"]:
        _times_of_format_5(old["_timeline"]["axis"])
    if version in (5, 6):
        _times_of_format_6(old)
    if version <= 5:
        panel = old["_panel"]
        panel["groups"] = list(map(_group_of_format_5, panel.pop("parts")))
        panel["is_count"] = np.zeros(len(panel["mean"]), dtype=bool)


def _panel_of_format_4(old: Plain) -> None:
    """To format 5. It had one model for all columns, a band for each step, and even bounds."""
    model = old.pop("_model")
    sizes = model.pop("sizes")
    horizon, n_columns = sizes.shape
    model["ends"] = np.arange(1, horizon + 1)
    part = {
        "columns": np.arange(n_columns),
        "blend": {"model": model, "profiles": None, "weights": np.zeros_like(sizes)},
        "intervals": {
            "ends": model["ends"],
            "sizes": sizes,
            "quantiles": np.repeat(old.pop("_quantiles")[..., None, None], 2, axis=2),
            "trouble": None,
        },
        "factors": old.pop("_factors"),
        "far_errors": None,
    }
    old["_panel"] = {
        **{name: old.pop(f"_{name}") for name in ("mean", "scale", "limits")},
        "horizon": horizon,
        "idle": np.full(n_columns, np.nan),
        "pauses": np.full(n_columns, np.inf),
        "parts": [part],
    }
    del old["_chose_lags"]


def _times_of_format_5(axis: Plain) -> None:
    axis["segment_starts"] = axis.pop("borders")


def _times_of_format_6(old: Plain) -> None:
    """It guessed dates from texts and codes, and knew labels that only gave an order."""
    timeline = old["_timeline"]
    if timeline and timeline["axis"]["notation"]["kind"] == "ranks":
        old["_timeline"] = None
    _drop_guesses([timeline, old["_layout"]])


def _drop_guesses(plain: Any) -> None:
    """From every notation among some nested values."""
    if isinstance(plain, dict) and "is_code" in plain:
        del plain["text_format"], plain["is_code"], plain["is_ambiguous"]
        plain["kind"] = plain["kind"].replace("row labels", "numbers")
    if isinstance(plain, dict | list):
        for value in plain.values() if isinstance(plain, dict) else plain:
            _drop_guesses(value)


def _group_of_format_5(part: Plain) -> Plain:
    """It had no cleaner. A fit that came from format 4 had no scale model, and cleaned nothing."""
    n_columns = len(part["columns"])
    model = part["blend"]["model"]
    intervals = part["intervals"]
    model["autoregressions"]["p_stationary"] = model["autoregressions"].pop("returns")
    of_columns = {
        name: values if name == "lags" else values[..., :n_columns]
        for name, values in model["autoregressions"].items()
    }
    scale_model = intervals.pop("trouble") or _constant_scale(len(intervals["ends"]), n_columns)
    intervals["scale_model"] = scale_model
    far_errors = part.pop("far_errors")
    never = np.full(n_columns, np.inf)
    # The bias that was usual in the training rows is not known, so only a clear one counts.
    cleaner = {
        "model": of_columns,
        "seasons": scale_model.pop("seasons"),
        "sizes": np.maximum(model.pop("innovation_sizes"), 1e-9),
        "factors": part.pop("factors"),
        "far_errors": never if far_errors is None else far_errors,
        "far_biases": never if far_errors is None else np.full(n_columns, 8.0),
        "gains": _level_gains(of_columns),
    }
    return part | {"stride": 1.0, "fewest_rows": sys.maxsize, "cleaner": cleaner}


def _level_gains(model: Plain) -> Floats:
    """The share of an error that each autoregression forgets within five rows."""
    responses = [np.ones(len(model["constants"]))]
    for step in range(1, 6):
        terms = zip(model["lags"].tolist(), model["weights"], strict=True)
        echoes = (weights * responses[step - lag] for lag, weights in terms if lag <= step)
        responses.append(sum(echoes, 0 * responses[0]))
    return np.clip(1 - np.mean(responses[1:], axis=0), 0, 1)


def _constant_scale(n_bands: int, n_columns: int) -> Plain:
    """A scale model whose slopes of 0 change no width."""
    n_features = 5  # As many as there are without seasons.
    return {
        "seasons": np.zeros(0, dtype=np.int64),
        "least": np.zeros(n_columns),
        "centres": np.zeros((n_bands, n_features, n_columns)),
        "ranges": np.zeros((n_bands, 2, n_features)),
        "slopes": np.zeros((n_bands, n_features, n_columns)),
    }
