"""The engines of the portable path that the tests can start."""

from collections.abc import Callable
from dataclasses import dataclass

from tests import own_snowflake, own_trino


@dataclass(frozen=True)
class Portable:
    engine: type
    server: Callable  # A context that starts it, and gives its URL.
    database: Callable  # A context that is given that URL, and gives an empty `engine`.


PORTABLE = {
    "trino": Portable(own_trino.Trino, own_trino.own_trino, own_trino.new_trino),
    "snowflake": Portable(
        own_snowflake.Snowflake, own_snowflake.own_snowflake, own_snowflake.new_snowflake
    ),
}
