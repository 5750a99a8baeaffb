"""The base class of a tuning table, such as `[stance]`."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import SerializerFunctionWrapHandler, model_serializer

from simlab.support.aliases import TUNING_KEYS, add_member_aliases, to_current_tuning_table
from simlab.support.config import Config


class TuningTable(Config):
    """A table of a tuning, whose released keys can still be read as attributes.

    `model_dump` gives the released spellings, because programs written for a release read them.

    Attributes:
        table_name: The table's name in a tuning file.
    """

    table_name: ClassVar[str]

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        # pydantic calls this for each subclass. Every released key that is not a field itself
        # becomes an alias of the field that replaced it.
        aliases = TUNING_KEYS.get(cls.table_name, {})
        add_member_aliases(cls, {k: v for k, v in aliases.items() if k not in cls.model_fields})

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return a copy with some changed keys, which may be given in either spelling."""
        changes = to_current_tuning_table(self.table_name, update or {}, "tuning")
        return super().model_copy(update=changes, deep=deep)

    @model_serializer(mode="wrap")
    def _dump_released_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Serialise the table with each renamed key under the name that earlier releases used."""
        released_names = {new: old for old, new in TUNING_KEYS.get(self.table_name, {}).items()}
        table: dict[str, Any] = {}
        for key, value in dump(self).items():
            # The table `slip` has both `gate` and its new name `enabled` as fields. The value of
            # `gate` comes first, and `setdefault` keeps it.
            table.setdefault(released_names.get(key, key), value)
        return table
