"""The JSON Schema of a scenario file, from which editors offer completion, help and checks."""

import math
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from boltzdiv_flows.scenario.validation import type_adapter


def scenario_schema() -> dict[str, Any]:
    schema: dict[str, Any] = type_adapter(descriptions=True).json_schema(schema_generator=_ForToml)
    return {"$schema": _ForToml.schema_dialect, **schema, "title": "boltzdiv scenario"}


class _ForToml(GenerateJsonSchema):
    """Leaves out what would mislead a user who writes TOML."""

    def nullable_schema(self, schema: Any) -> Any:
        """TOML has no null. An optional key is simply left out."""
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Any:
        """Show only those defaults that a user could write, and that JSON can hold."""
        default = schema.get("default")
        if isinstance(default, str | float | int) and default != math.inf:
            return super().default_schema(schema)
        return self.generate_inner(schema["schema"])

    def any_schema(self, schema: Any) -> Any:
        """Only a source can be of any type: a data frame from Python, but always text in a file."""
        return {"type": "string"}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False
