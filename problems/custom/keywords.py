"""Whether a user's function takes the scenario's parameters."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from dualcast.core.errors import InputError
from dualcast.core.usercode.functions import name_of


def check_keywords(function: Callable[..., Any], keywords: Mapping[str, Any], key: str) -> None:
    """`function`, which `key` names, is to be called with one argument and then these."""
    if not keywords:
        return
    try:
        signature = inspect.signature(function, follow_wrapped=False)  # a wrapper may add some
    except (TypeError, ValueError):
        return  # the call itself will tell
    try:
        signature.bind_partial(0, **keywords)  # first, as a mistyped name also leaves one missing
        signature.bind(0, **keywords)
    except TypeError as error:
        takes = ", ".join(signature.parameters)
        raise InputError(
            f"{key}, {name_of(function)}({takes}), does not fit problem.parameters: {error}. "
            "Make the names agree, or let it take **others after its first argument."
        ) from None


def named_keywords(
    function: Callable[..., Any], keywords: Mapping[str, Any], key: str
) -> dict[str, Any]:
    """Those that a function of no other argument asks for. The factory refuses a mistyped one."""
    if not callable(function):
        raise InputError(
            f"{key} names an object of type {type(function).__name__}. "
            "Name the class, or a function that makes one."
        )
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return {}
    takes = signature.parameters
    takes_all = any(each.kind is each.VAR_KEYWORD for each in takes.values())
    named = {name: value for name, value in keywords.items() if takes_all or name in takes}
    try:
        signature.bind(**named)
    except TypeError as error:
        raise InputError(
            f"{key}, {name_of(function)}({', '.join(takes)}), cannot be called: {error}. "
            "It gets only the problem.parameters that it names, so give that one there."
        ) from None
    return named


def names_keyword(function: Callable[..., Any], name: str) -> bool:
    """Whether the function has such a parameter, after its first."""
    try:
        return name in list(inspect.signature(function).parameters)[1:]
    except (TypeError, ValueError):
        return False
