import chaos
import pytest
from support.marks import further


@pytest.mark.parametrize("seed", [further(0), 1, further(2)])
def test_a_run_under_real_signals_finishes_and_replays(seed, tmp_path):
    assert chaos.one_run(seed, tmp_path)
