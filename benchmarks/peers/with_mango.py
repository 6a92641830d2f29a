"""Averaging a number in mango: one agent in one TCP container, with no barrier.

It runs on asyncio's own loop, as mango 2.4's container cannot start on uvloop.
"""

import asyncio
import sys
from collections import defaultdict
from typing import Any

import mango
from board import Board


class Averager(mango.Agent):
    def __init__(self, degree: int) -> None:
        super().__init__()
        self.degree, self.complete = degree, asyncio.Event()
        self.heard: dict[int, list[float]] = defaultdict(list)

    def handle_message(self, content: Any, meta: dict[str, Any]) -> None:
        t, value = content
        self.heard[t].append(value)
        if len(self.heard[t]) == self.degree:
            self.complete.set()


async def main(board: Board, node: int) -> None:
    container = mango.create_tcp_container(("127.0.0.1", 0))
    agent = container.register(Averager(len(board.neighbours[node])), suggested_aid="node")
    async with mango.activate(container):
        board.ports[node] = container.addr[1]
        peers = [
            mango.addr(("127.0.0.1", board.port_of(j)), "node") for j in board.neighbours[node]
        ]
        value = float(node)
        for t in range(1, sys.maxsize):
            for peer in peers:
                await agent.send_message([t, value], peer)
            while len(agent.heard[t]) < agent.degree:
                agent.complete.clear()
                await agent.complete.wait()
            value = (value + sum(agent.heard.pop(t))) / (agent.degree + 1)
            board.rounds[node] = t


asyncio.run(main(Board(sys.argv[1]), int(sys.argv[2])))
