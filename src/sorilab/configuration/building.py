"""Making the object that a part of the config describes, after checking its settings."""

import dataclasses
import difflib
import functools
import inspect
import pkgutil
import typing
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from pydantic import ConfigDict, PydanticUserError, TypeAdapter, ValidationError

from sorilab.runtime.errors import UserError, refuse_if_any

Built = TypeVar("Built")


def build(group: str, node: Mapping[str, Any], kind: type[Built]) -> Built:
    """Call `node["_target_"]` with the other keys, if it makes a `kind`.

    Hydra's `instantiate` would call anything, and a stored config may come from anyone.
    """
    return factory(group, node, kind)()


def factory(
    group: str, node: Mapping[str, Any], kind: type[Built], supplied: Sequence[str] = ()
) -> Callable[..., Built]:
    """As `build`, but the call is left for later, when it may add the `supplied` arguments."""
    maker = find_maker(group, node, kind)
    hints = _setting_types(maker)
    takes_any = any(x.kind is x.VAR_KEYWORD for x in inspect.signature(maker).parameters.values())
    settings, problems = {}, []
    for key, value in node.items():
        if key in hints:
            try:
                settings[key] = checked(f"{group}.{key}", value, hints[key])
            except UserError as error:
                problems.append(str(error))
        elif key != "_target_" and takes_any:
            settings[key] = value
        elif key != "_target_":
            close = difflib.get_close_matches(key, list(hints)) or list(hints)
            problems.append(f"{group}.{key} is not a setting; try {', '.join(close)}")
    problems += [
        f"{group}.{key} comes from the data; leave it out" for key in supplied if key in node
    ]
    problems += [
        f"{group}.{key} needs a value; add +{group}.{key}=VALUE"
        for key, each in inspect.signature(maker).parameters.items()
        if each.default is each.empty and key in hints and key not in (*node, *supplied)
    ]
    refuse_if_any(problems, "Bad settings")
    return functools.partial(maker, **settings)


def takes(maker: Any, name: str) -> bool:
    """Whether `maker` has a parameter of this name."""
    return name in _setting_types(maker)


def find_maker(group: str, node: Mapping[str, Any], kind: type) -> Any:
    """The class, or the function annotated to return one, that `node` names."""
    if not isinstance(node, Mapping) or "_target_" not in node:
        raise UserError(f"The config of '{group}' needs a _target_ that names its class.")
    try:
        maker = pkgutil.resolve_name(node["_target_"])
    except (ImportError, AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise UserError(
            f"{group}: cannot import {node['_target_']} ({error}). If it is your own code, put "
            "its folder on PYTHONPATH."
        ) from None
    made = maker
    # A library's annotation may name types that exist only for type checkers.
    with suppress(NameError):
        made = typing.get_type_hints(maker).get("return") if inspect.isfunction(maker) else maker
    if not (isinstance(made, type) and issubclass(made, kind)):
        raise UserError(
            f"{group}: {node['_target_']} is refused, as it is neither a {kind.__name__} class "
            "nor a function annotated to return one."
        )
    return maker


def checked(key: str, value: Any, hint: Any) -> Any:
    """Return `value` as the type `hint`, or say what it should have been."""
    try:
        return _adapter(hint).validate_python(value)
    except PydanticUserError:
        # A library's annotation may name types that exist only for type checkers.
        return value
    except ValidationError as error:
        wishes = dict.fromkeys(
            each["msg"].removeprefix("Input should be ") for each in error.errors()
        )
        raise UserError(f"{key}={value} should be {', or '.join(wishes)}") from None


@functools.cache
def _adapter(hint: Any) -> TypeAdapter[Any]:
    options = ConfigDict(
        coerce_numbers_to_str=True, arbitrary_types_allowed=True, allow_inf_nan=False
    )
    return TypeAdapter(hint, config=options)


@functools.cache
def _setting_types(maker: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(maker):
        hints = {field.name: field.type for field in dataclasses.fields(maker)}
    else:
        parameters = inspect.signature(maker).parameters.values()
        named = [x for x in parameters if x.kind not in (x.VAR_KEYWORD, x.VAR_POSITIONAL)]
        hints = {x.name: Any if x.annotation is x.empty else x.annotation for x in named}
    # Postponed annotations are left unchecked: their names may not exist at run time.
    return {name: Any if isinstance(hint, str) else hint for name, hint in hints.items()}
