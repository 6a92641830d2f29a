import chaos
import pytest


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.costly
def test_a_run_under_real_signals_finishes_and_replays(seed, tmp_path):
    assert chaos.one_run(seed, tmp_path)
