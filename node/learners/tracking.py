import numpy as np
from dualcast.node.learners.base import *
from dualcast.node.learners.scales import *

P = dict(
    I=1.0,
    KP=1.0,
    prox=1.0,
    decay=0.5,
    eps=1e-3,
    eta=0.01,
    reach=2.0,
    smooth=0.02,
    trust=0.5,
    Lmul=1.0,
)


class Tracking(Learner):
    measurements = 2

    def __init__(self, setup):
        super().__init__(setup)
        B, p, m = self.batch, self.p, self.m
        self.tracked = m
        self.x = self.start()
        self.price = np.zeros((B, m))
        self.floor = np.array([-np.inf if s == "==" else 0.0 for s in setup.senses])
        self.slopes = np.zeros((B, 1 + m, p))
        self.curv = np.zeros((B, p))
        self.seen = self.x.copy()
        self.sizes = np.zeros((B, 1 + m))
        self.noise = NoiseGauge(B, m, setup.first_round, P["reach"])
        self.n = 0

    @property
    def duals(self):
        return self.price

    def points(self, t):
        if self.noise.due(t) or not self.p:
            return pair(self.x, self.x)
        sweep, k = divmod(self.n, self.p)
        r = self.region
        d = self.noise.probe[:, 0] * (1 if sweep % 2 else -1)
        off = (self.x[:, k] - r.centre[:, k]) / r.scale[:, k]
        self.d = d = np.where(np.abs(off + d) > 1, -d, d)
        y = self.x.copy()
        y[:, k] += d * r.scale[:, k]
        return pair(self.x, y)

    def observe(self, t, values):
        diff = values[:, 1] - values[:, 0]
        if self.noise.due(t):
            self.noise.observe(diff, np.abs(self.slopes).sum(axis=2) / max(self.p, 1))
        elif self.p:
            sweep, k = divmod(self.n, self.p)
            self.n += 1
            change = diff / self.d[:, None] - self.slopes[:, :, k]
            if sweep:
                moved = (self.x[:, k] - self.seen[:, k]) / self.region.scale[:, k]
                bend = change[:, 0] + (change[:, 1:] * self.price).sum(axis=1)
                sec = bend * moved / (moved * moved + P["eps"] ** 2 + self.noise.probe[:, 0] ** 2)
                self.curv[:, k] = np.maximum(sec, P["decay"] * self.curv[:, k])
                if self.noise.noisy:
                    rel = self.noise.spread / (
                        self.noise.probe * np.abs(self.slopes[:, :, k]) + TINY
                    )
                    change = change * np.maximum(P["smooth"] / (P["smooth"] + rel), 1 / (sweep + 1))
            self.slopes[:, :, k] += change
            self.seen[:, k] = self.x[:, k]
        self.local = np.abs(self.slopes).sum(axis=2)
        if t == 1:
            eta = 0
        else:
            eta = max(1 / (t - 1), P["eta"])
        return np.concatenate(
            (self.price, self.sizes + eta * (self.local - self.sizes), values[:, 0, 1:]), axis=1
        )

    def update(self, t, mixed):
        m = self.m
        self.sizes = mixed[:, m : 2 * m + 1]
        y = mixed[:, 2 * m + 1 :]
        c = exchange_rate(self.sizes)
        self.price = np.maximum(mixed[:, :m] + P["I"] * c * y, self.floor)
        ahead = np.maximum(mixed[:, :m] + (P["I"] + P["KP"]) * c * y, self.floor)
        G = self.slopes[:, 1:]
        pull = self.slopes[:, 0] + (G * ahead[:, :, None]).sum(axis=1)
        stiff = P["Lmul"] * self.p * self.curv + P["prox"] * (
            np.abs(G) * (c * self.local[:, 1:])[:, :, None]
        ).sum(axis=1)
        stiff = np.maximum(stiff, np.abs(pull) / P["trust"]) + TINY
        self.x = self.region.project(self.x - self.region.scale * pull / stiff)
