import numpy as np
import pytest

from dualcast.core.model.faults import FaultSchedule
from dualcast.core.scenario.schema import Fault, NetworkSettings

SOURCES, TARGETS = np.nonzero(~np.eye(12, dtype=bool))


def history(field, *faults, rounds=400, seed=1):
    schedule = FaultSchedule(faults, seed)
    fates = [schedule.fates(t, SOURCES, TARGETS) for t in range(1, rounds + 1)]
    return np.array([getattr(f, field) if f else np.zeros(len(SOURCES), bool) for f in fates])


def links(hit):
    return set(zip(SOURCES[hit].tolist(), TARGETS[hit].tolist(), strict=True))


@pytest.mark.parametrize("probability", [0, 0.05, 0.5, 1])
@pytest.mark.parametrize(("kind", "field"), [("loss", "lost"), ("duplicate", "doubled")])
def test_messages_are_hit_at_the_stated_rate(kind, field, probability):
    hit = history(field, Fault(kind, probability=probability))
    error = np.sqrt(probability * (1 - probability) / hit.size)
    assert abs(hit.mean() - probability) <= 4 * error


def test_losses_are_independent_across_rounds_directions_seeds_and_faults():
    loss = Fault("loss", probability=0.3)
    lost = history("lost", loss)
    both = [
        lost[1:] & lost[:-1],
        lost & lost[:, np.lexsort((SOURCES, TARGETS))],
        lost & history("lost", loss, seed=2),
    ]
    assert [pair.mean() for pair in both] == pytest.approx([0.09] * 3, abs=0.01)
    assert history("lost", loss, loss).mean() == pytest.approx(0.51, abs=0.01)


def test_bursts_keep_the_rate_and_last_whole_multiples_of_their_length():
    lost = history("lost", Fault("loss", probability=0.2, burst=5), rounds=1000)
    assert lost.mean() == pytest.approx(0.2, abs=0.01)
    changes = [np.flatnonzero(np.diff(link)) for link in lost.T]
    assert all((np.diff(rounds) % 5 == 0).all() for rounds in changes)
    assert {rounds[0] % 5 for rounds in changes} == set(range(5))


def test_a_fault_keeps_to_its_direction_nodes_and_rounds():
    lost = history("lost", Fault("loss", probability=1, links=((2, 3),), start=4, end=6), rounds=9)
    assert links(lost.any(axis=0)) == {(2, 3)}
    assert (np.flatnonzero(lost.any(axis=1)) + 1).tolist() == [4, 5, 6]
    (lost,) = history("lost", Fault("loss", probability=1, nodes=(7,)), rounds=1)
    assert np.array_equal(lost, (SOURCES == 7) | (TARGETS == 7))


def test_a_partition_cuts_only_the_links_that_cross_it_and_heals():
    during, after = history("lost", Fault("partition", nodes=(0, 1, 2), end=1), rounds=2)
    assert np.array_equal(during, (SOURCES < 3) != (TARGETS < 3))
    assert not after.any()


def test_delays_spread_by_their_jitter_add_up_and_are_never_negative():
    def delays(*faults, rounds=2000):
        """A round waits for its slowest link, so with one link it waits for that one's delay."""
        schedule = FaultSchedule(faults, 1, NetworkSettings(deadline=10))
        link = SOURCES[:1], TARGETS[:1]
        return np.array([schedule.fates(t, *link).seconds for t in range(1, rounds + 1)])

    delay = delays(Fault("delay", seconds=0.02, jitter=0.005))
    assert [delay.min(), delay.max()] == pytest.approx([0.015, 0.025], abs=1e-4)
    assert delay.mean() == pytest.approx(0.02, abs=4 * 0.005 / np.sqrt(3 * len(delay)))
    steady = Fault("delay", seconds=0.25)
    assert delays(Fault("delay", seconds=0.01, jitter=1), steady, rounds=20).min() == 0.25
    assert (delays(steady, steady, rounds=2) == 0.5).all()


def test_one_link_alone_has_the_fate_that_it_has_among_all():
    faults = [Fault("loss", probability=0.5, burst=3), Fault("delay", seconds=1, jitter=1)]
    schedule = FaultSchedule(faults, 2**62, NetworkSettings(deadline=0.01, max_age=150))
    together = schedule.fates(17, SOURCES, TARGETS)
    assert len(set(together.age)) > 20 and together.too_late.any()
    for edge in range(len(SOURCES)):
        alone = schedule.fates(17, SOURCES[[edge]], TARGETS[[edge]])
        assert [each[0] for each in alone[:4]] == [each[edge] for each in together[:4]]


def test_a_crash_lasts_from_its_round_until_its_restart():
    faults = [Fault("crash", node=1, round=3, restart=5), Fault("crash", node=2, round=6)]
    schedule = FaultSchedule(faults, 1)
    assert [t for t in range(1, 9) if schedule.outage(1, t)] == [3, 4]
    assert [t for t in range(1, 9) if schedule.outage(2, t)] == [6, 7, 8]
    assert (schedule.crashes(3), schedule.restarts(5), schedule.restarts(6)) == ([1], [1], [])


def test_each_beginning_and_end_has_a_notice():
    pause = Fault("pause", node=4, round=3, seconds=1.5)
    schedule = FaultSchedule([Fault("loss", probability=0.2, start=2, end=4), pause, pause], 1)
    assert {t: schedule.notices(t) for t in range(1, 8) if schedule.notices(t)} == {
        2: [("loss", None, "20 % message loss begins")],
        3: [("pause", 4, "node 4 pauses for 3 s")],
        5: [("healed", None, "20 % message loss has ended")],
    }
