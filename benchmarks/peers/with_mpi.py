"""Averaging a number in bare mpi4py: persistent requests on raw buffers, with no barrier."""

import sys
from array import array

from board import Board
from mpi4py import MPI

board, world = Board(sys.argv[1]), MPI.COMM_WORLD
node, peers = world.rank, board.neighbours[world.rank]
value, heard = array("d", [node]), [array("d", [0]) for _ in peers]
requests = [world.Recv_init(buffer, peer) for buffer, peer in zip(heard, peers, strict=True)]
requests += [world.Send_init(value, peer) for peer in peers]
for t in range(1, sys.maxsize):
    MPI.Prequest.Startall(requests)
    MPI.Request.Waitall(requests)
    value[0] = (value[0] + sum(buffer[0] for buffer in heard)) / (len(peers) + 1)
    board.rounds[node] = t
