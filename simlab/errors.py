"""Every error that simlab raises on purpose. Each carries one message for the user."""

import difflib
from collections.abc import Iterable
from typing import Any

_MOST_NAMES_LISTED = 250


class SimlabError(Exception):
    """Base class. The command line prints the message and exits with status 2."""


class InputError(SimlabError, ValueError):
    """A name, option or file from the user cannot be used."""


class ScenarioError(SimlabError):
    """The body could not do what the scenario asked.

    Args:
        message: What went wrong.
        time: When it did (s).
    """

    def __init__(self, message: str, time: float = 0.0) -> None:
        super().__init__(message)
        self.time = time


class FallError(ScenarioError):
    """The body fell. `truth` is what happened until then."""

    truth: Any = None


class UnreachableError(ScenarioError):
    """The plan needs a pose that the legs cannot take."""


class DivergenceError(Exception):
    """An estimator failed at `time`. That is a result of its run, and reaches no user as an error."""

    def __init__(self, reason: str, time: float) -> None:
        super().__init__(reason)
        self.time = float(time)


class SimlabWarning(UserWarning):
    """The input was used, but looks wrong or was repaired."""


def unknown_name(kind: str, name: object, valid: Iterable[str], where: object = "") -> InputError:
    """The error for a misspelt name: the closest match, then everything that is valid."""
    names = sorted(set(valid))
    folded = {other.lower(): other for other in names}
    close = difflib.get_close_matches(str(name).lower()[:200], folded, n=1)
    hint = f" Did you mean '{folded[close[0]]}'?" if close else ""
    listed = ", ".join(names[:_MOST_NAMES_LISTED]) or "none"
    if len(names) > _MOST_NAMES_LISTED:
        listed += f" and {len(names) - _MOST_NAMES_LISTED} more"
    place = f"{where}: " if where else ""
    return InputError(f"{place}unknown {kind} '{name}'.{hint} Valid names: {listed}.")
