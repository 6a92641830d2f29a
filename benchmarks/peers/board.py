"""What a peer's processes share with the benchmark: the graph, their ports and their rounds."""

import json
import mmap
import time
from pathlib import Path


class Board:
    """Slot n is for a barrier process, if the peer has one."""

    def __init__(self, folder: str | Path) -> None:
        self.neighbours: list[list[int]] = json.loads(Path(folder, "graph.json").read_text())
        self.nodes = len(self.neighbours)
        with open(Path(folder, "board"), "r+b") as file:
            numbers = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")
        self.ports, self.rounds = numbers[: self.nodes + 1], numbers[self.nodes + 1 :]

    @classmethod
    def create(cls, folder: Path, neighbours: list[list[int]]) -> "Board":
        (folder / "graph.json").write_text(json.dumps(neighbours))
        (folder / "board").write_bytes(bytes(8 * (2 * len(neighbours) + 1)))
        return cls(folder)

    def port_of(self, slot: int) -> int:
        while not self.ports[slot]:
            time.sleep(0.02)
        return self.ports[slot]
