"""Warnings as records.

A check returns a *finding*: the text of a warning, with its remedy. Only the estimator that the
user has called turns findings into warnings, so that a wrapper can drop those of its inner
estimator that do not affect it, and word the remedies for its own parameters.
"""

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from enum import IntEnum

from .messages import DimensionWarning

_SETTING = re.compile(
    r"(?:[Ss]et|[Uu]se) (max_rank|min_components|nan_policy|rank_tol)=('\w+'|\S*\d)"
)
_OWN_MODULES = (f"{__package__}.", "sklearn.", "joblib.")


class Severity(IntEnum):
    """What a fault spoils. A wrapper warns only of those that spoil its own output."""

    COUNT = 0  # It puts the number of signals in doubt.
    SOURCES = 1  # It distorts the sources, and so a denoised table.
    COMPONENTS = 2  # It also spoils the series that the augmenter adds.
    FORECASTS = 3  # It spoils even the columns' own forecasts.


@dataclass(frozen=True)
class Finding:
    """A reason to doubt a result. One call gives each ``kind`` once."""

    kind: str
    text: str
    remedy: str = ""
    severity: Severity = Severity.COMPONENTS
    category: type[Warning] | None = UserWarning  # None for a note, which only the summary shows.


def doubt(kind: str, text: str, remedy: str) -> Finding:
    """A finding about the number of signals."""
    return Finding(kind, text, remedy, Severity.COUNT, DimensionWarning)


@dataclass(frozen=True)
class WarningContext:
    """The estimator that the user called: what matters to it, and which advice it can take."""

    name: str = ""
    least_severity: Severity = Severity.COUNT
    inner_path: str = ""  # How set_params reaches the parameters of its decomposition.
    own_parameters: tuple[str, ...] = ()  # Those that it has itself.

    def translated(self, text: str) -> str:
        """Some advice, with the way to follow it if it sets a parameter of the decomposition."""
        for name, value in _SETTING.findall(text) if self.inner_path else ():
            if name not in self.own_parameters:
                call = f".set_params({self.inner_path}{name}={value})"
                return f"{text} On a {self.name}, that is {call}."
        return text

    def message(self, finding: Finding) -> str:
        return f"{finding.text} {self.translated(finding.remedy)}".rstrip()


DECOMPOSITION = WarningContext()  # A SOBIDimension or an AMUSEDimension that is used directly.
# Where findings go while a wrapper is at work in this thread. The wrapper calls the inner
# estimator's public `fit`, which a user may have overridden, so they cannot be returned to it.
_outer_findings: ContextVar[list[Finding] | None] = ContextVar("outer_findings", default=None)


def report(findings: Iterable[Finding], context: WarningContext = DECOMPOSITION) -> None:
    """Warn of each kind of finding once, or pass them all on to a wrapper that is listening.

    The doubts about the number of signals bear on each other, and so make one warning together.
    Where faulty values were left out, they join the warning about those.
    """
    outer = _outer_findings.get()
    if outer is not None:
        outer.extend(findings)
        return
    by_kind: dict[str, Finding] = {}
    for finding in findings:
        by_kind.setdefault(finding.kind, finding)
    doubts = [one for one in by_kind.values() if one.category is DimensionWarning]
    groups = [[one] for one in by_kind.values() if one.category not in (None, DimensionWarning)]
    faults = next((group for group in groups if group[0].kind == "faulty values"), None)
    if faults:
        faults += doubts
    elif doubts:
        groups.append(doubts)
    for group in groups:
        text = " ".join(map(context.message, group))
        warnings.warn(text, group[0].category, stacklevel=_users_level())


@contextmanager
def collecting_warnings(context: WarningContext) -> Iterator[None]:
    """Collect what inner estimators find, and at the end report what matters to a wrapper."""
    is_outermost = _outer_findings.get() is None
    findings: list[Finding] = []
    token = _outer_findings.set(findings)
    try:
        yield
    except ValueError as error:
        if is_outermost and error.args:
            error.args = (context.translated(str(error)),)
        raise
    finally:
        _outer_findings.reset(token)
    report([finding for finding in findings if finding.severity >= context.least_severity], context)


@contextmanager
def silenced() -> Iterator[None]:
    """For fits whose findings would only repeat those of the user's own."""
    token = _outer_findings.set([])
    try:
        yield
    finally:
        _outer_findings.reset(token)


def _users_level() -> int:
    """The ``stacklevel``, for the caller, of the first frame outside the libraries' wrappers."""
    frame = inspect.currentframe()
    level = 0
    while frame and frame.f_back:
        module = frame.f_globals.get("__name__", "")
        if module != "contextlib" and not module.startswith(_OWN_MODULES):
            break
        frame = frame.f_back
        level += 1
    return level
