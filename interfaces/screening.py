"""A first look at large data from outside, which stops at the first bad item of each list.

pydantic reports every error, and a million bad items cost it seconds and gigabytes.
"""

from functools import cache
from typing import Any

from pydantic import TypeAdapter
from pydantic_core import CoreConfig, SchemaValidator

_CONTAINERS = ("list", "tuple", "dict")
_WRAPPERS = ("model", "function-after")
_NOT_FOR_VALIDATION = ("default", "metadata", "serialization")


def screen(kind: Any, data: Any) -> None:
    """Raise a short `ValidationError` if a value has the wrong type or range for `kind`, made of `Model`s.

    The rules that tie values together are left to the model itself.
    """
    validator_of(kind).validate_python(data)


@cache
def validator_of(kind: Any) -> SchemaValidator:
    adapter: TypeAdapter[Any] = TypeAdapter(kind)
    adapter.rebuild()  # our models put off being built
    config = CoreConfig(extra_fields_behavior="forbid", allow_inf_nan=False)
    return SchemaValidator(_failing_fast(adapter.core_schema), config)


def _failing_fast(node: Any) -> Any:
    """A copy of a schema. A model becomes its bare fields, or pydantic would use its own validator."""
    if isinstance(node, list | tuple):
        return type(node)(map(_failing_fast, node))
    if not isinstance(node, dict):
        return node
    kind = node.get("type")
    if not isinstance(kind, str):  # no schema, but a table of them, such as a model's fields
        return {key: _failing_fast(value) for key, value in node.items()}
    if kind in _WRAPPERS:
        return _failing_fast(node["schema"]) | ({"ref": node["ref"]} if "ref" in node else {})
    copy = {key: value if key in _NOT_FOR_VALIDATION else _failing_fast(value) for key, value in node.items()}
    return copy | ({"fail_fast": True} if kind in _CONTAINERS else {})
