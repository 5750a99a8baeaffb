"""Reading and validating TOML files and options, with one clear message for each failure."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from simlab.errors import InputError, unknown_name
from simlab.support.files import MEGABYTE, read_text

CONFIG_LIMIT = MEGABYTE
NESTING_LIMIT = 32


class Config(BaseModel):
    """The base class of immutable tables that reject unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        return reject_unknown_keys(cls, data)


def reject_unknown_keys(model: type[BaseModel], data: Any) -> Any:
    """Return `data` unchanged, or raise an error if it has a key that `model` does not define."""
    valid = [field.alias or name for name, field in model.model_fields.items()]
    if isinstance(data, Mapping):
        for key in data:
            if key not in valid:
                raise unknown_name("key", key, valid)
    return data


ConfigT = TypeVar("ConfigT", bound=BaseModel)


def validate(model: type[ConfigT], data: Any, where: object) -> ConfigT:
    """Construct `model` from `data`, or raise an error that names `where` and the bad key."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        error = failure.errors()[0]
        # The parts in brackets name the members of a union type, which mean nothing to the user.
        key = ".".join(str(part) for part in error["loc"] if "[" not in str(part))
        if error["type"] == "missing":
            cause = "this key is missing."
        elif error["type"] == "value_error":
            cause = error["msg"].removeprefix("Value error, ").rstrip(".") + "."
        else:
            cause = f"{error['msg'][0].lower()}{error['msg'][1:]}, not {error['input']!r:.80}."
        raise InputError(": ".join(part for part in (str(where), key, cause) if part)) from None


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file that is within the limits of size and nesting."""
    text = read_text(path, CONFIG_LIMIT)
    too_deep = InputError(f"{path}: nested deeper than the limit of {NESTING_LIMIT} levels.")
    # The parser takes quadratic time in the length of a dotted key, so long keys are refused before
    # parsing. A line's key is the text before its first = or #.
    keys = (line.partition("=")[0].partition("#")[0] for line in text.splitlines())
    # A line with a comma is taken to be part of an array, whose dots are decimal points.
    if any(key.count(".") > NESTING_LIMIT and "," not in key for key in keys):
        raise too_deep
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None
    except RecursionError:
        raise too_deep from None


def check_version(version: object, supported: int, where: object) -> None:
    """Raise an error if a file has an invalid `format_version`, or one from a newer release."""
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{where}: format_version must be a whole number from 1, not {version!r}.")
    if version > supported:
        raise InputError(
            f"{where}: format_version {version} is newer than this simlab reads (up to {supported}). "
            "Upgrade simlab."
        )


def merge_tables(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with the values of `changes` in place of its own, merging nested tables."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merge_tables(result[key], value) if both_tables else value
    return result


def remove_keys(table: Mapping[str, Any], removed: Mapping[str, Any]) -> dict[str, Any]:
    """Return `table` without the values that `removed` also has, comparing nested tables."""
    result = {}
    for key, value in table.items():
        if key not in removed:
            result[key] = value
        elif isinstance(value, Mapping) and isinstance(removed[key], Mapping):
            result[key] = remove_keys(value, removed[key])
    return result


def flatten_table(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the values of nested tables by their dotted keys, such as `imu.latency_s`."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            result |= flatten_table(value, f"{prefix}{key}.")
        else:
            result[f"{prefix}{key}"] = value
    return result


def nest_value(path: Sequence[str], value: Any) -> dict[str, Any]:
    """Wrap a value in nested tables: `nest_value(["a", "b"], 1)` is `{"a": {"b": 1}}`."""
    return {path[0]: nest_value(path[1:], value) if path[1:] else value}


def parse_value(text: str) -> Any:
    """Parse a command-line value as TOML. If it is not valid TOML, return the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def parse_values(text: str) -> list[Any]:
    """Parse a comma-separated list of command-line values."""
    values = parse_value(f"[{text}]")
    # If the text is not a valid TOML array, as with unquoted words, each part is parsed alone.
    if isinstance(values, list):
        return values
    return [parse_value(part.strip()) for part in text.split(",")]
