"""Each socket and each connection costs a file descriptor, and the usual limit is 1,024."""

import contextlib
import resource


def raise_file_limit() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 1 << 20 if hard == resource.RLIM_INFINITY else hard
    for limit in (wanted, min(wanted, 10_240)):  # macOS refuses more than the latter
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, limit), hard))
            return
