"""The keys of a log map that say where the timestamps or the values of a channel are."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from simlab.support.config import Config

TimeOffset = Annotated[float, Field(ge=-4e9, le=4e9)]


class _ValueLocation(Config):
    """The place and the unit of some values in a log."""

    field: str | None = None
    """A variable or a message's field, such as `a.b` or `a[0:3]`."""
    column: int | str | None = None
    """One column, by its name or by its number from 1."""
    columns: tuple[int | str, ...] = ()
    """Several columns, each by its name or by its number from 1."""
    unit: str | None = None
    """The unit of the values. simlab never guesses it."""

    @property
    def names(self) -> tuple[int | str, ...]:
        """The columns or the field, whichever the log map gives."""
        return self.columns or tuple(name for name in (self.field, self.column) if name is not None)

    @model_validator(mode="after")
    def _check_single_source(self) -> Self:
        """Require exactly one of `field`, `column` and `columns`, unless none is needed."""
        sources = [self.field is not None, self.column is not None, bool(self.columns)]
        # Two subclasses may give none: a clock with `rate_hz` can count the rows, and a channel
        # with a `topic` can come from a standard ROS message.
        may_omit = getattr(self, "rate_hz", None) or getattr(self, "topic", None)
        if sum(sources) > 1 or not (any(sources) or may_omit):
            raise ValueError("give exactly one of field, column and columns")
        return self


class ClockMap(_ValueLocation):
    """The source of timestamps: values in a `unit`, or a counter that increments at `rate_hz`.

    If two columns are given, they hold the seconds and the nanoseconds, as in ROS.
    """

    rate_hz: Annotated[float, Field(gt=0, le=1e9)] | None = None
    """The rate of a counter, instead of a unit (Hz). Without a column, the rows are counted."""

    @model_validator(mode="after")
    def _check_single_scale(self) -> Self:
        """Refuse a clock that has both a unit and a rate, or that has too many columns."""
        if self.rate_hz and self.unit:
            raise ValueError("give a unit for timestamps or rate_hz for a counter, but not both")
        if len(self.names) > (2 if self.unit == "s" else 1):
            raise ValueError('give one column, or those of seconds and nanoseconds with unit = "s"')
        return self


class ArrivalMap(ClockMap):
    """The source of the times at which the readings arrived, which is written like a `time`."""

    offset_s: TimeOffset = 0.0
    """A time that is added to the arrival times alone, to put them on the timestamps' clock (s)."""

    @model_validator(mode="after")
    def _check_has_source(self) -> Self:
        """Refuse to count the rows, which says nothing about when they arrived."""
        if not self.names:
            raise ValueError("give the field or the column that holds the arrival times")
        return self


class ChannelMap(_ValueLocation):
    """The place of one channel, such as a gyroscope, in a log."""

    file: str | None = None
    """This channel's file, if it differs from its section's."""
    topic: str | None = None
    """This channel's topic, if it differs from its section's. A standard message needs no field."""
    time: ClockMap | None = None
    """This channel's timestamps, if they differ from its section's."""
    signs: tuple[Literal[1, -1], ...] = ()
    """The sign that each value is multiplied by."""

    def with_names(self, names: Sequence[int | str]) -> Self:
        """Return a copy that reads other columns or fields."""
        return self.model_copy(update={"field": None, "column": None, "columns": tuple(names)})
