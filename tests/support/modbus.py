"""Modbus TCP on bare sockets, so that the tests share no code with what they check."""

import socket
import socketserver
import struct
import threading
from collections import defaultdict

# Costs of 10 p + 0.05 p², 12 p + 0.1 p² and 11 p + 0.08 p².
UNITS = "name,pmin,pmax,c1,c2\nNorth,10,100,10,0.05\nSouth,0,80,12,0.1\nEast,0,60,11,0.08\n"
RANGES = [(10, 100), (0, 80), (0, 60)]


def three_units(folder, rounds=100, **network):
    (folder / "units.csv").write_text(UNITS)
    network = {"deadline": 30, "dead_after": 30, "period": 0.002} | network
    keys = "".join(f"{key} = {value!r}\n" for key, value in network.items())
    text = f'rounds = {rounds}\n[problem]\nunits = "units.csv"\nload = 120\n[network]\n{keys}'
    (folder / "three.toml").write_text(text)
    return folder / "three.toml"


def emulator(processes, *arguments, port=0):
    process = processes.start("emulate", *arguments, "--bind", f"127.0.0.1:{port}")
    return process, int(process.says(r"Listening on 127.0.0.1:(\d+)")[1])


def ask(port, device, pdu):
    with socket.create_connection(("127.0.0.1", port), 30) as link, link.makefile("rb") as replies:
        link.sendall(struct.pack(">3HB", 1, 0, len(pdu) + 1, device) + pdu)
        return replies.read(struct.unpack(">3HB", replies.read(7))[2] - 1)


def floats(port, device, function=4, count=4):
    reply = ask(port, device, struct.pack(">B2H", function, 0, 2 * count))
    return struct.unpack(f">{count}f", reply[2:])


def write(port, device, data, start=0):
    """The exception code, or 0."""
    reply = ask(port, device, struct.pack(">B2HB", 16, start, len(data) // 2, len(data)) + data)
    return reply[1] if reply[0] & 0x80 else 0


class Plant(socketserver.ThreadingTCPServer):
    """Devices whose output, from input 0, is at once their set-point, from holding 0.

    `moods[id]` is "silent", "refuses", "read only", "nan", "short" or "stuck".
    """

    daemon_threads, block_on_close = True, False

    def __init__(self, form="f", step=1.0, swapped=False):
        super().__init__(("127.0.0.1", 0), Session)
        self.form, self.step, self.swapped = f">{form}", step, swapped
        self.moods, self.written, self.reads = {}, defaultdict(list), defaultdict(int)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()

    def map(self, folder, top="", register="", each=("", "", "")):
        entries = "".join(f"[[devices]]\nid = {i + 1}\n{more}\n" for i, more in enumerate(each))
        registers = "".join(f"{n} = {{ register = 0{register} }}\n" for n in ("setpoint", "output"))
        (folder / "map.toml").write_text(f'address = "{self.address}"\n{top}\n{registers}{entries}')
        return folder / "map.toml"

    def answer(self, device, pdu):
        mood, function = self.moods.get(device), pdu[0]
        if mood == "silent":
            return None
        if mood == "refuses" or (mood == "read only" and function > 4):
            return bytes([function | 0x80, 4])
        if function > 4:
            data = self._ordered(pdu[3:] if function == 6 else pdu[6:])
            self.written[device].append(struct.unpack(self.form, data)[0] * self.step)
            return pdu[:5]
        self.reads[device] += function == 4
        mw = 20.0 if mood == "stuck" else [20.0, *self.written[device]][-1]
        number = float("nan") if mood == "nan" else mw / self.step
        data = struct.pack(self.form, number if self.form[1] in "fd" else round(number))
        if pdu[1:5] != struct.pack(">2H", 0, len(data) // 2):
            return bytes([function | 0x80, 2])
        data = self._ordered(data)[: 2 if mood == "short" else None]
        return bytes([function, len(data)]) + data

    def _ordered(self, data):
        words = [data[k : k + 2] for k in range(0, len(data), 2)]
        return b"".join(words[::-1] if self.swapped else words)


class Session(socketserver.StreamRequestHandler):
    def handle(self):
        while len(head := self.rfile.read(7)) == 7:
            number, _, length, device = struct.unpack(">3HB", head)
            if reply := self.server.answer(device, self.rfile.read(length - 1)):
                self.wfile.write(struct.pack(">3HB", number, 0, len(reply) + 1, device) + reply)
