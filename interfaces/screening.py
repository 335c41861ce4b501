"""A first check of large data from outside, which stops at the first bad item of each list or table.

pydantic reports every error, and a million bad items cost it seconds and gigabytes. Its `fail_fast` option
stops that, but cannot be set for one call, and a small file should have all of its errors reported. So this
module builds a second validator from the model's core schema, with the option on.
"""

from functools import cache
from typing import Any

from pydantic import TypeAdapter
from pydantic_core import CoreConfig, SchemaValidator

_CONTAINERS = ("list", "tuple", "dict")
_WRAPPERS = ("model", "function-after")
_NOT_FOR_VALIDATION = ("default", "metadata", "serialization")


def screen(kind: Any, data: Any) -> None:
    """Raise a short `ValidationError` if a value in `data` has the wrong type or range for `kind`.

    The rules that tie values together are left to the model itself.
    """
    validator_of(kind).validate_python(data)


@cache
def validator_of(kind: Any) -> SchemaValidator:
    adapter: TypeAdapter[Any] = TypeAdapter(kind)
    adapter.rebuild()  # our models defer their build
    config = CoreConfig(extra_fields_behavior="forbid", allow_inf_nan=False)
    return SchemaValidator(_with_fail_fast(adapter.core_schema), config)


def _with_fail_fast(node: Any) -> Any:
    """Copy a core schema. A model becomes its bare fields, or pydantic would reuse the model's validator."""
    if isinstance(node, list | tuple):
        return type(node)(map(_with_fail_fast, node))
    if not isinstance(node, dict):
        return node
    kind = node.get("type")
    if not isinstance(kind, str):  # this is a table of schemas, such as a model's fields
        return {key: _with_fail_fast(value) for key, value in node.items()}
    if kind in _WRAPPERS:
        return _with_fail_fast(node["schema"]) | ({"ref": node["ref"]} if "ref" in node else {})
    copy = {
        key: value if key in _NOT_FOR_VALIDATION else _with_fail_fast(value) for key, value in node.items()
    }
    return copy | ({"fail_fast": True} if kind in _CONTAINERS else {})
