"""Averaging a number on bare ZeroMQ, drained from ZMQ_FD on uvloop, with a barrier process."""

import asyncio
import sys
from collections import defaultdict
from collections.abc import Callable

import msgpack
import uvloop
import zmq
from board import Board

board, slot, relayed = Board(sys.argv[1]), int(sys.argv[2]), sys.argv[3] == "relay"
context = zmq.Context()
EVENTS, POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)


def on_message(socket: zmq.Socket, read: Callable[[], None]) -> Callable[[], None]:
    def drain() -> None:
        while socket.get(EVENTS) & POLLIN:
            read()

    asyncio.get_running_loop().add_reader(socket.fd, drain)
    asyncio.get_running_loop().call_soon(drain)
    return drain


def listening(kind: int) -> zmq.Socket:
    socket = context.socket(kind)
    board.ports[slot] = socket.bind_to_random_port("tcp://127.0.0.1")
    return socket


def connected(kind: int, to: int) -> zmq.Socket:
    socket = context.socket(kind)
    socket.connect(f"tcp://127.0.0.1:{board.port_of(to)}")
    return socket


def barrier() -> None:
    router, arrived = listening(zmq.ROUTER), {}

    def read() -> None:
        token = router.recv()
        node, value = msgpack.unpackb(router.recv())
        arrived[node] = token, value
        if len(arrived) == board.nodes:
            for node, (token, _) in arrived.items():
                values = [arrived[j][1] for j in board.neighbours[node]] if relayed else []
                router.send(token, zmq.SNDMORE)
                router.send(msgpack.packb(values))
            arrived.clear()

    on_message(router, read)


class Node:
    def __init__(self) -> None:
        self.t, self.value, self.waiting = 0, float(slot), False
        self.degree, self.heard = len(board.neighbours[slot]), defaultdict(list)
        if not relayed:
            self.inlet = listening(zmq.PULL)
            self.outlets = [connected(zmq.PUSH, peer) for peer in board.neighbours[slot]]
            on_message(self.inlet, self.from_peer)
        self.dealer = connected(zmq.DEALER, board.nodes)
        self.drain = on_message(self.dealer, self.released)
        self.arrive([])

    def released(self) -> None:
        values = msgpack.unpackb(self.dealer.recv())
        board.rounds[slot] = self.t
        self.t += 1
        if relayed:
            self.arrive(values)
            return
        data, self.waiting = msgpack.packb([self.t, self.value]), True
        for outlet in self.outlets:
            outlet.send(data)
        self.arrive_if_complete()

    def from_peer(self) -> None:
        t, value = msgpack.unpackb(self.inlet.recv())
        self.heard[t].append(value)
        self.arrive_if_complete()

    def arrive_if_complete(self) -> None:
        if self.waiting and len(self.heard[self.t]) == self.degree:
            self.waiting = False
            self.arrive(self.heard.pop(self.t))
            asyncio.get_running_loop().call_soon(self.drain)

    def arrive(self, values: list[float]) -> None:
        self.value = (self.value + sum(values)) / (len(values) + 1)
        self.dealer.send(msgpack.packb([slot, self.value]))


async def main() -> None:
    (barrier if slot == board.nodes else Node)()
    await asyncio.Event().wait()


uvloop.run(main())
