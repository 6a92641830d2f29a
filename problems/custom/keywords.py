"""Whether a user's function takes the scenario's parameters."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from dualcast.core.errors import InputError
from dualcast.core.held import name_of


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
