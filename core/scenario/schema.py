"""The scenario's keys, with their types, defaults and ranges. A problem brings its own."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar, Self

from dualcast.core.registry import GRAPHS, LEARNERS, PROBLEMS


def key(default: Any, **rules: Any) -> Any:
    """A key. Rules: choices; least, most (inclusive); above, below; path; code; function; kinds."""
    return field(default=default, metadata=rules)


LINK_FAULTS = ("loss", "delay", "duplicate")
BROKER_FAULTS = ("loss", "delay", "partition")  # these may act on the links to the broker instead
LIES = ("meter", "false_data")
OLDEST = 1000  # rounds, the most that `max_age` may be
PROBLEM_FAULTS = ("line",)  # these act on the plants, so only some problems take them


@dataclass(frozen=True)
class ProblemSettings:
    """The `[problem]` table. Each kind of problem adds its keys in a subclass."""

    kind: str = key("", choices=tuple(PROBLEMS))

    implied_by: ClassVar[str] = ""  # a key that makes `kind` needless
    suffixes: ClassVar[tuple[str, ...]] = ()  # of files that, under that key, are a whole scenario
    default_learner: ClassVar[str] = "two-point"
    own_faults: ClassVar[tuple[str, ...]] = ()  # those of PROBLEM_FAULTS that it takes

    @staticmethod
    def variant(kind: str) -> type["ProblemSettings"]:
        settings: type[ProblemSettings] = resolve_name(PROBLEMS[kind]).settings_class
        return settings

    @classmethod
    def variants(cls) -> dict[str, type["ProblemSettings"]]:
        return {kind: cls.variant(kind) for kind in PROBLEMS}

    @classmethod
    def of(cls, scenario: "Scenario") -> Self:
        assert isinstance(scenario.problem, cls)
        return scenario.problem

    @staticmethod
    def find_installed(name: str) -> Path | None:
        """A file that comes with a package, and that a scenario may name without its path."""
        return None

    @staticmethod
    def installed_names() -> list[str]:
        return []

    @staticmethod
    def how_to_install(name: str) -> str:
        """A sentence, if this looks like the name of such a file and its package is missing."""
        return ""

    @property
    def plant_code(self) -> str | None:
        """The user's function that makes a node's plant; None where the plants are built in."""
        return None

    @property
    def environment_code(self) -> str | None:
        """The user's function that makes what couples the plants, if anything does."""
        return None

    @property
    def coupled_by(self) -> str:
        """The setting that gives the plants an environment, the user's or a built-in one."""
        return "problem.environment" if self.environment_code else ""

    @property
    def extras(self) -> tuple[str, ...]:
        """The package's extras that a run needs."""
        return ()

    @property
    def withheld(self) -> tuple[str, ...]:
        """The keys that the nodes are not told."""
        return ()

    def metered(self, constraints: int) -> tuple[bool, ...]:
        """For each, whether the nodes are told no share of it, and a meter shows its sum."""
        return (False,) * constraints

    def diverts(self, fault: "Fault") -> bool:
        """Whether this fault acts on the environment, in place of its node."""
        return False

    @staticmethod
    def implied(table: Mapping[str, Any]) -> dict[str, Any]:
        """The defaults that follow from other keys of this unchecked `[problem]` table."""
        return {}

    def keywords(self) -> dict[str, Any]:
        """What the user's functions are called with: a fresh copy each time."""
        return {}

    @property
    def scoring_code(self) -> str | None:
        """The user's function that scoring calls."""
        return None

    def check(self) -> None:
        """Raise BadKey if a key is missing, or two do not go together."""

    def idle_keys(self) -> dict[str, str]:
        """The keys that can have no effect here, each with what it would need."""
        return {}

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            """Programs may read another kind's key from `run.scenario`, and find its default."""
            if not name.startswith("_"):
                for other in reversed(self.variants().values()):
                    if name in other.__dataclass_fields__:
                        return other.__dataclass_fields__[name].default
            raise AttributeError(name)


@dataclass(frozen=True)
class LearnerSettings:
    kind: str = key("", choices=tuple(dict.fromkeys(kind for kind, _ in LEARNERS)), code=True)
    steps: str = key("auto", choices=("auto", "theorem"))
    start: str = key("centre", choices=("centre", "random"))
    kappa: float = key(0.5, above=0, below=1)
    theta1: float = key(5 / 6, above=0, below=1)
    theta2: float | None = key(None, above=0, below=1)
    theta3: float | None = key(None, above=0, below=1)
    samples: int | str = key(2, least=1, most=1000, choices=("auto",))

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
    kind: str = key("random", choices=(*GRAPHS, "file"))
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
    max_age: int = key(0, least=0, most=OLDEST)  # a learner may have another default
    lookahead: int = key(0, least=0, most=60)  # a connection queues 64 messages
    skip_after: float | None = key(None, above=0, most=1e6)

    @property
    def heartbeat(self) -> float:
        """Seconds between the signs of life of a process with nothing else to say."""
        return min(1.0, self.dead_after / 5, self.patience / 5)

    @property
    def is_carried(self) -> bool:
        """Whether a relay gets the messages with the arrivals, and hands them on at the release."""
        return self.route == "relay" and not self.lookahead

    def frames_passed_on(self, nodes: int) -> int:
        """The most that can be on their way between one process and the relay."""
        return (self.route == "relay" and self.lookahead > 0) * (2 + self.lookahead) * nodes


@dataclass(frozen=True)
class Fault:
    kind: str = key(
        "", choices=(*LINK_FAULTS, "partition", "pause", "crash", *LIES, *PROBLEM_FAULTS)
    )
    start: int = key(1, least=1, kinds=(*LINK_FAULTS, "partition", *LIES))
    end: int | None = key(None, least=1, kinds=(*LINK_FAULTS, "partition", *LIES))
    links: tuple[tuple[int, ...], ...] = key((), least=0, kinds=LINK_FAULTS)
    nodes: tuple[int, ...] = key((), least=0, kinds=(*LINK_FAULTS, "partition"))
    probability: float = key(0.0, least=0, most=1, kinds=("loss", "duplicate"))
    burst: int = key(1, least=1, most=1_000_000_000, kinds=("loss",))
    seconds: float = key(0.0, least=0, most=1e6, kinds=("delay", "pause"))
    jitter: float = key(0.0, least=0, most=1e6, kinds=("delay",))
    file: str | None = key(None, path=True, kinds=("delay",))
    # The file's numbers, once the nodes' names are known. No user writes this key.
    latencies: bytes | None = field(default=None, repr=False, metadata={"kinds": ("delay",)})
    node: int = key(0, least=0, kinds=("pause", "crash", *LIES))
    round: int = key(1, least=1, kinds=("pause", "crash", "line"))
    restart: int | None = key(None, least=2, kinds=("crash", "line"))
    branch: int = key(0, least=0, kinds=("line",))
    broker: bool = key(False, kinds=BROKER_FAULTS)
    stuck: bool = key(False, kinds=("meter",))
    scale: float = key(1.0, least=-1e6, most=1e6, kinds=LIES)
    offset: float = key(0.0, least=-1e12, most=1e12, kinds=LIES)

    def covers(self, t: int) -> bool:
        return self.start <= t <= (self.end or t)

    def span(self, rounds: int) -> tuple[int, int]:
        """Its first round, whatever its kind, and its last in a run of so many."""
        first = max(self.start, self.round)
        last = first if self.kind == "pause" else self.end or (self.restart or rounds + 1) - 1
        return first, min(last, rounds)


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

    @property
    def learner_faults(self) -> tuple[Fault, ...]:
        """Those that may falsify what a learner reads or sends."""
        return tuple(fault for fault in self.faults if not self.problem.diverts(fault))
