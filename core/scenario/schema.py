"""Every scenario key, with its type, default and range."""

from dataclasses import dataclass, field
from typing import Any


def key(default: Any, **rules: Any) -> Any:
    """A key. Rules: choices; least, most (inclusive); above, below; path; code; kinds."""
    return field(default=default, metadata=rules)


GRID = ("grid",)
LINK_FAULTS = ("loss", "delay", "duplicate")


@dataclass(frozen=True)
class ProblemSettings:
    kind: str = key("", choices=("grid", "paper", "custom"))
    nodes: int | None = key(None, least=1, most=100_000, kinds=("paper", "custom"))
    dimension: int = key(6, least=1, most=100, kinds=("paper",))
    factory: str | None = key(None, code=True, kinds=("custom",))
    optimum: str | None = key(None, code=True, kinds=("custom",))
    units: str | None = key(None, path=True, kinds=GRID)
    unit_types: tuple[str, ...] = key((), kinds=GRID)
    group_by: str | None = key(None, kinds=GRID)
    relax_minimums: bool = key(False, kinds=GRID)
    load: float | str | None = key(None, path=True, kinds=GRID)
    load_columns: tuple[str, ...] = key((), kinds=GRID)
    load_peak: float | str | None = key(None, kinds=GRID)
    availability: tuple[str, ...] = key((), path=True, kinds=GRID)
    start: str | None = key(None, kinds=GRID)
    date_order: str | None = key(None, choices=("dmy", "mdy"), kinds=GRID)
    rounds_per_step: int = key(60, least=1, kinds=GRID)
    co2_cap: float | None = key(None, above=0, kinds=GRID)
    fuel_drift: float = key(0.0, least=0, most=0.5, kinds=GRID)
    noise: float = key(0.0, least=0, most=0.5, kinds=GRID)


@dataclass(frozen=True)
class LearnerSettings:
    kind: str = key("", choices=("tracking", "two-point", "one-point"), code=True)
    steps: str = key("auto", choices=("auto", "theorem"))
    start: str = key("centre", choices=("centre", "random"))
    kappa: float = key(0.5, above=0, below=1)
    theta1: float = key(5 / 6, above=0, below=1)
    theta2: float | None = key(None, above=0, below=1)
    theta3: float | None = key(None, above=0, below=1)

    @property
    def is_own(self) -> bool:
        """Whether `kind` names a user's class."""
        return ":" in self.kind

    @property
    def thetas(self) -> tuple[float, float, float]:
        """θ₁, θ₂, θ₃, the last two by Corollary 1 unless given."""
        return self.theta1, self.theta2 or 2 * self.theta1 - 1.5, self.theta3 or self.theta1 - 0.5


@dataclass(frozen=True)
class TopologySettings:
    kind: str = key("random", choices=("random", "path", "ring", "complete", "exponential", "file"))
    probability: float = key(0.2, least=0, most=1)
    redraw: bool = key(True)
    weights: str = key("metropolis", choices=("metropolis", "uniform"))
    file: str | None = key(None, path=True)
    undirected: bool = key(False)


@dataclass(frozen=True)
class NetworkSettings:
    route: str = key("direct", choices=("direct", "relay"))
    deadline: float = key(1.0, above=0, most=1e6)
    dead_after: float = key(10.0, above=0, most=1e6)
    plant_timeout: float = key(300.0, above=0, most=1e6)
    period: float = key(0.0, least=0, most=1e6)
    patience: float = key(300.0, above=0, most=1e6)

    @property
    def heartbeat(self) -> float:
        """Seconds between the signs of life of a process with nothing else to say."""
        return min(1.0, self.dead_after / 5, self.patience / 5)


@dataclass(frozen=True)
class Fault:
    kind: str = key("", choices=(*LINK_FAULTS, "partition", "pause", "crash"))
    start: int = key(1, least=1, kinds=(*LINK_FAULTS, "partition"))
    end: int | None = key(None, least=1, kinds=(*LINK_FAULTS, "partition"))
    links: tuple[tuple[int, ...], ...] = key((), least=0, kinds=LINK_FAULTS)
    nodes: tuple[int, ...] = key((), least=0, kinds=(*LINK_FAULTS, "partition"))
    probability: float = key(0.0, least=0, most=1, kinds=("loss", "duplicate"))
    burst: int = key(1, least=1, most=1_000_000_000, kinds=("loss",))
    seconds: float = key(0.0, least=0, most=1e6, kinds=("delay", "pause"))
    jitter: float = key(0.0, least=0, most=1e6, kinds=("delay",))
    node: int = key(0, least=0, kinds=("pause", "crash"))
    round: int = key(1, least=1, kinds=("pause", "crash"))
    restart: int | None = key(None, least=2, kinds=("crash",))


@dataclass(frozen=True)
class Scenario:
    """A checked scenario. Paths in it are absolute."""

    name: str = key("scenario")
    rounds: int = key(2000, least=1, most=1_000_000_000)
    seed: int = key(1, least=0, most=2**62)
    private: bool = key(False)
    problem: ProblemSettings = ProblemSettings()
    learner: LearnerSettings = LearnerSettings()
    topology: TopologySettings = TopologySettings()
    network: NetworkSettings = NetworkSettings()
    faults: tuple[Fault, ...] = ()
