"""Averaging a number in mango: some agents in one TCP container, with no barrier.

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


async def average(agent: Averager, board: Board, node: int) -> None:
    peers = [mango.addr(("127.0.0.1", board.port_of(j)), f"n{j}") for j in board.neighbours[node]]
    value = float(node)
    for t in range(1, sys.maxsize):
        for peer in peers:
            await agent.send_message([t, value], peer)
        while len(agent.heard[t]) < agent.degree:
            agent.complete.clear()
            await agent.complete.wait()
        value = (value + sum(agent.heard.pop(t))) / (agent.degree + 1)
        board.rounds[node] = t


async def main(board: Board, nodes: list[int]) -> None:
    container = mango.create_tcp_container(("127.0.0.1", 0))
    agents = {i: container.register(Averager(len(board.neighbours[i])), f"n{i}") for i in nodes}
    async with mango.activate(container):
        for node in nodes:
            board.ports[node] = container.addr[1]
        await asyncio.gather(*(average(agent, board, node) for node, agent in agents.items()))


asyncio.run(main(Board(sys.argv[1]), list(map(int, sys.argv[2:]))))
