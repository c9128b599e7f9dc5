"""Simulated logs for the recipes of own_data.ipynb. None of this is measured data."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from bioctl import Steps, factorial_design, simulate
from bioctl.models import XanthanReactor


def batch(test_step: float, started: str, rng: np.random.Generator) -> pd.DataFrame:
    """Chapter 1's reactor, logged every minute or two with 0.02 °C of noise."""
    flow = Steps(
        {0: 0, 6: 4, 12: 12, 16: 20, 18: 20 + test_step, 20: 20 - test_step, 22: 20}
    )
    seconds = np.append(0, np.cumsum(rng.integers(60, 120, 950)))
    run = simulate(XanthanReactor(), inputs={"w_cold": flow}, times=seconds / 3600)
    stamps = pd.Timestamp(started) + pd.to_timedelta(seconds, unit="s")
    return pd.DataFrame(
        {
            "Stamp": stamps.strftime("%d.%m.%Y %H:%M:%S"),
            "Broth (°C)": (run["T"] + rng.normal(0, 0.02, len(run)))
            .round(2)
            .to_numpy(),
            "Water (kg/h)": run["w_cold"].to_numpy(),
        }
    )


def step_test(rng: np.random.Generator) -> pd.DataFrame:
    """A heater with a gain of 0.7 °C/%, a time constant of 150 s and a dead time of 15 s."""
    t, moves = np.arange(0.0, 1200, 4), {60: 50, 700: -30}
    heater = sum(size * (t >= at) for at, size in moves.items())
    rise = sum(
        -0.7 * size * np.expm1(-np.maximum(t - at - 15, 0) / 150)
        for at, size in moves.items()
    )
    temperature = (21 + rise + rng.normal(0, 0.2, len(t))).round(2)
    return pd.DataFrame({"Time (s)": t, "Heater (%)": heater, "T (°C)": temperature})


def history(
    rows: int, rng: np.random.Generator, fault_from: int | None = None
) -> pd.DataFrame:
    """Twelve tags driven by three slow causes, each with a slow error of its own.

    There are also a switch that never moves and a row counter. From row `fault_from`, the
    sensor TI-104 drifts upward.
    """
    tags = [f"{kind}-{101 + i}" for kind in ("TI", "FI", "PI") for i in range(4)]

    def wandering(columns: int) -> np.ndarray:
        noise = rng.normal(size=(rows + 200, columns))
        return lfilter([0.31], [1, -0.95], noise, axis=0)[200:]

    mixing = np.random.default_rng(0).normal(size=(3, len(tags)))
    table = pd.DataFrame(
        50 + wandering(3) @ mixing + 0.25 * wandering(len(tags)), columns=tags
    )
    if fault_from is not None:
        table["TI-104"] += 0.02 * np.maximum(np.arange(rows) - fault_from, 0)
    stamps = pd.date_range("2026-03-02", periods=rows, freq="5min", name="Stamp")
    others = {"HS-101": 1, "Record": np.arange(rows)}
    return table.round(3).assign(**others).set_axis(stamps).reset_index()


def designed_runs(rng: np.random.Generator) -> pd.DataFrame:
    """Titre is made to follow residual sugar and viability, and nothing else."""
    runs = factorial_design({"Feed": 10, "Stirrer": 500, "Air": 2, "Temp": 30})
    feed, stirrer, air, temp = ((runs - runs.mean()) / runs.std()).to_numpy().T
    stress = feed - 0.8 * temp
    made = {
        "Sugar": 5 + 1.5 * stress,
        "Viability": 90 - 3 * stress,
        "Oxygen": 40 + 8 * stirrer + 5 * air,
        "Foam": 3 + stirrer + 0.8 * air,
        "Power": 2 + 0.5 * stirrer,
        "Titre": 12 - 2 * stress,
    }
    return runs.join(
        pd.DataFrame(made, runs.index) * rng.normal(1, 0.01, (len(runs), len(made)))
    ).round(2)


def write(folder: Path) -> Path:
    """Write every example to `folder`, each with some of the quirks of a real export."""
    rng = np.random.default_rng(1)
    for name, step, started in [
        ("reference", 0, "2026-03-16 07:30"),
        ("test", 20, "2026-03-23 09:10"),
    ]:
        text = batch(step, started, rng).to_csv(sep=";", decimal=",", index=False)
        (folder / f"{name}_batch.csv").write_text(
            f"Simulated batch\n{text}", encoding="utf-8"
        )
    step_test(rng).to_excel(folder / "step_test.xlsx", index=False)
    normal = history(200, rng).astype({"FI-102": object})
    normal.loc[40:42, "FI-102"] = "Bad"
    normal.to_csv(folder / "normal.csv", index=False)
    history(2000, rng).to_csv(folder / "normal_again.csv", index=False)
    history(600, rng, fault_from=400).to_csv(folder / "new_run.csv", index=False)
    designed_runs(rng).to_csv(folder / "designed_runs.csv", index=False)
    return folder
