"""The error for a mistake in a scenario."""

from dualcast.core.errors import InputError


class BadKey(InputError):
    """A mistake at a dotted key. The loader adds the file and line."""

    def __init__(self, key: str, complaint: str) -> None:
        super().__init__(f"{key} {complaint}")
        self.key = key
