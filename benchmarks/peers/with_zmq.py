"""Averaging a number on bare ZeroMQ, drained from ZMQ_FD on uvloop, with a barrier process.

The routes "ipc" and "router" are direct ones: on Unix sockets, and with one ROUTER a node.
"""

import asyncio
import sys
from collections import defaultdict
from collections.abc import Callable

import msgpack
import uvloop
import zmq
from board import Board

board, slot, route = Board(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
relayed = route == "relay"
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
    socket.routing_id = name_of(slot)
    if route == "ipc":
        socket.bind(f"ipc://{sys.argv[1]}/{slot}")
    board.ports[slot] = socket.bind_to_random_port("tcp://127.0.0.1")
    return socket


def address_of(to: int) -> str:
    port = board.port_of(to)
    return f"ipc://{sys.argv[1]}/{to}" if route == "ipc" else f"tcp://127.0.0.1:{port}"


def name_of(node: int) -> bytes:
    return b"node %d" % node


def connected(kind: int, to: int) -> zmq.Socket:
    socket = context.socket(kind)
    socket.connect(address_of(to))
    return socket


def linked_router(peers: list[int]) -> zmq.Socket:
    """One connection for each pair. A ROUTER drops what it cannot route, so all greet first."""
    router = listening(zmq.ROUTER)
    for peer in peers:
        if peer < slot:
            router.connect_routing_id = name_of(peer)
            router.connect(address_of(peer))
            router.send_multipart([name_of(peer), b""])
    for _ in range(sum(peer > slot for peer in peers)):
        router.recv_multipart()
    return router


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
        peers = board.neighbours[slot]
        if route == "router":
            self.inlet = linked_router(peers)
            self.outlets = [(self.inlet, name_of(peer)) for peer in peers]
        elif not relayed:
            self.inlet = listening(zmq.PULL)
            self.outlets = [(connected(zmq.PUSH, peer), b"") for peer in peers]
        if not relayed:
            self.drain_inlet = on_message(self.inlet, self.from_peer)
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
        for outlet, name in self.outlets:
            if name:
                outlet.send(name, zmq.SNDMORE)
            outlet.send(data)
        if route == "router":  # a send can swallow the signal of a new message
            self.drain_inlet()
        self.arrive_if_complete()

    def from_peer(self) -> None:
        if route == "router":
            self.inlet.recv()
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
