"""The programs' running commentary. It goes to stderr; results go to stdout."""

import logging

log = logging.getLogger("dualcast")


def log_to_stderr(with_time: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s " * with_time + "%(message)s"))
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
