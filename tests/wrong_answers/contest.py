"""Mistakes in the contest, with words that its checks must use, and other good answers."""

WRONG = {
    "6.1": [
        ("lead = lambda a, b: (b.mean() - a.mean(), np.hypot(a.sem(), b.sem()))", "same cases"),
        ("lead = lambda a, b: ((a - b).mean(), (a - b).sem())", "wrong sign"),
        ("lead = lambda a, b: (abs((b - a).mean()), (b - a).sem())", "wrong sign"),
        ("lead = lambda a, b: ((b - a).mean(), (b - a).std())", "spread of one case"),
        ("lead = lambda a, b: ((b - a).mean(), (b - a).std() / len(a))", "the root"),
        ("lead = lambda a, b: (b - a).mean()", "Return two numbers"),
        ("lead = lambda a, b: (1.0, 0.5)", "too high"),
        ("lead = 1.01, 0.02", "should be a function"),
    ],
    "6.2": [
        ("entry = entrants['PI']", "loses most on travel"),
        ("entry = entrants['MPC']", "A draw is not enough"),
        ("entry = MPC(0.9 * entrants['MPC'].move_penalty, entrants['MPC'].memory)", "A draw"),
        ("entry = Mine(0.25, 30)", "loses most on tracking"),
        ("entry = Mine(0.3, 0.3)", "above its limit of 3.5 g/L at"),
        ("entry = Mine", "with its settings"),
        (
            """
            class OpenLoop(bioctl.Controller):
                def act(self, t, y):
                    return {"D": model.mu(y["r"])}
            entry = OpenLoop()
            """,
            "above its limit",
        ),
        (
            """
            class OneCase(PI):
                def act(self, t, y):
                    return {"D": max(0, 0.3 * (y["r"] - y["S"]))}
            entry = OneCase(0.3, 1)
            """,
            "The controller OneCase fails on many runs at once",
        ),
        (
            """
            class Branching(PI):
                def demand(self, v, y):
                    if v > 0:
                        return D_max
                    return 0
            entry = Branching(0.3, 1)
            """,
            "Look at this line: if v > 0:",
        ),
        (
            """
            class Pooling(PI):
                def demand(self, v, y):
                    return model.mu(y["r"]) + np.max(v)
            entry = Pooling(0.3, 1)
            """,
            "The controller Pooling mixes",
        ),
        (
            """
            class ReadsTheFeed(PI):
                def demand(self, v, y):
                    return (model.mu(y["S"]) * y["X"] / model.Y + v) / (y["S_in"] - y["S"])
            entry = ReadsTheFeed(2, 1)
            """,
            "S_in",
        ),
        (
            """
            class Bare(PI):
                def act(self, t, y):
                    return super().act(t, y)["D"]
            entry = Bare(0.3, 1)
            """,
            "act must return",
        ),
        (
            """
            class Undefined(PI):
                def demand(self, v, y):
                    return np.sqrt(v)
            entry = Undefined(0.3, 1)
            """,
            "could not be finished",
        ),
    ],
}
ALSO_RIGHT = {
    "6.1": [("lead = lambda a, b: [np.mean(b - a), np.std(b - a) / len(a) ** 0.5]", "")],
    "6.2": [
        (
            """
            @dataclass
            class Observing(bioctl.Controller):
                speed: float
                memory: float

                def start(self, model, y):
                    self.X, self.S, self.drift = y["X"], y["S"], 0.0

                def act(self, t, y):
                    pole, gap = np.exp(-Ts / self.memory), y["S"] - self.S
                    X, S = self.X + (1 - pole) * (y["X"] - self.X), self.S + (1 - pole**2) * gap
                    self.drift += (1 - pole) ** 2 * gap / Ts
                    uptake = model.mu(S) * X / model.Y - self.drift
                    D = np.clip((uptake + self.speed * (y["r"] - S)) / (S_feed - S), 0, D_max)
                    self.X = X + Ts * (model.mu(S) - D) * X
                    self.S = S + Ts * (D * (S_feed - S) - uptake)
                    return {"D": D}
            entry = tune(Observing, 2, 1)
            """,
            "to the MPC's",
        ),
    ],
}
