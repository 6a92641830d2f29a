"""docs/api.md has every public name, with the signature that the code gives it."""

import inspect
import re
from pathlib import Path

import pytest

import dualcast

PAGE = " ".join((Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8").split())


def as_written(name):
    """With parameters and defaults, but no types. An error has its name alone."""
    public = getattr(dualcast, name)
    if inspect.isclass(public) and issubclass(public, Exception):
        return f"{name}`"
    parameters = inspect.signature(public).parameters.values()
    return f"{name}{inspect.Signature([p.replace(annotation=p.empty) for p in parameters])}"


@pytest.mark.parametrize("name", dualcast.__all__)
def test_the_page_has_every_public_name_and_parameter(name):
    written = as_written(name)
    assert re.search(rf"\b{re.escape(written)}", PAGE), written
