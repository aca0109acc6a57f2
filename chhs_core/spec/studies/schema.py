"""The JSON Schema of a study file, made from the models that validate it."""

import json
from collections.abc import Iterator
from typing import Any

from chhs_core.spec.studies.study_keys import StudyKeys

Schema = dict[str, Any]

# Editors that follow YAML 1.1 take 1e-3 for text.
_EXPONENT = r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"


def model_schema() -> Schema:
    """The schema as the models state it, for one whole case."""
    return StudyKeys.model_json_schema()


def mappings_in(key: Schema) -> Iterator[str]:
    """The names of the models that a key's value may be."""
    if "$ref" in key:
        yield key["$ref"].rpartition("/")[2]
    for option in key.get("anyOf") or key.get("oneOf", ()):
        yield from mappings_in(option)


def _list_of(models: list[str], name: str, definitions: Schema) -> Schema:
    """A list of values for the key of this name in any of the models."""
    options = [{"$ref": f"#/$defs/{model}/properties/{name}"} for model in models]
    about = _about(definitions[models[0]]["properties"][name])
    return about | {"type": "array", "minItems": 1, "items": {"anyOf": options}}


def _sweep(definitions: Schema) -> Schema:
    """Each key of a case, dotted or nested, with a list of that key's values."""
    keys: Schema = {}
    for name, key in definitions["Case"]["properties"].items():
        keys[name] = _list_of(["Case"], name, definitions)
        inner: dict[str, list[str]] = {}
        for model in mappings_in(key):
            for inner_name in definitions[model]["properties"]:
                inner.setdefault(inner_name, []).append(model)
        keys |= {f"{name}.{n}": _list_of(models, n, definitions) for n, models in inner.items()}
        if inner:
            nested = {n: {"$ref": f"#/properties/sweep/properties/{name}.{n}"} for n in inner}
            keys[name] = {"anyOf": [keys[name], _only(nested)]}
    return _only(keys) | {"type": ["object", "null"]}


def _about(key: Schema) -> Schema:
    return {"description": key.get("description", "")}


def _only(keys: Schema) -> Schema:
    return {"type": "object", "additionalProperties": False, "properties": keys}


def _for_editors(node: Any) -> Any:
    """Without pydantic's titles, and without required keys, since a sweep may supply any."""
    if isinstance(node, list):
        return [_for_editors(item) for item in node]
    if not isinstance(node, dict):
        return node
    node = {
        # Without their required keys, alternatives overlap.
        "anyOf" if name == "oneOf" else name: _for_editors(value)
        for name, value in node.items()
        if name != "required" and not (name == "title" and isinstance(value, str))
    }
    if node.get("type") == "number":
        return node | {"type": ["number", "string"], "pattern": _EXPONENT}
    return node


def schema_text() -> str:
    """The contents of study.schema.json."""
    schema = _for_editors(model_schema())
    keys = schema["properties"]
    keys["sweep"] = _about(keys["sweep"]) | _sweep(schema["$defs"])
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "chhs study"}
    return json.dumps(header | schema | {"required": ["case"]}, indent=1, ensure_ascii=False) + "\n"
