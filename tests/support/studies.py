"""For tests of a study's numbers."""

import contextlib
import pickle
from unittest import mock

from dualcast.lab.study.workers import Workers, unheard


@contextlib.contextmanager
def numbers_only():
    """No figures and no worker processes, which take longer than a short study itself."""
    with (
        mock.patch("dualcast.lab.study.compare.compare.draw_comparison"),
        mock.patch("dualcast.lab.study.sweep.sweep.draw_sweep"),
        mock.patch.object(Workers, "_call", lambda _, request: pickle.loads(request)(unheard)),
    ):
        yield
