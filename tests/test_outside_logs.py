"""Other people's files, against pandas told exactly how to read each."""

import numpy as np
import pandas as pd
import pytest

from bioctl_data import fit_step, read_log

SPACED = {"sep": r"\s+", "header": None}
MFCS = {"sep": ";", "decimal": ",", "encoding": "latin-1", "skiprows": [1, 2]}
FILES = {
    **{
        f"tennessee_eastman/{n}.dat": SPACED
        for n in ("d00", "d00_te", "d01_te", "d04_te", "d11_te")
    },
    "step_tests/tclab_kantor.csv": {"usecols": [3, 4, 5, 6]},
    "step_tests/tclab_dowling.csv": {},
    "step_tests/heater_multistep.csv": {"header": None},
    "step_tests/tclab_two_heaters.txt": {"skipinitialspace": True},
    "yeast_fedbatch/F5_online.CSV": MFCS,
    "yeast_fedbatch/F6_online.CSV": MFCS,
    "yeast_fedbatch/F5_offline.csv": {"sep": ";"},
    "yeast_fedbatch/F5_CO2.dat": {
        "sep": ";",
        "skiprows": 2,
        "header": None,
        "usecols": [0, 1, 2, 4],
    },
    "plant_logs/historian_first600.csv": {"na_values": ["Bad", "Inp OutRange"], "index_col": 0},
    "plant_logs/dryer.csv": {},
    "plant_logs/LDPE.csv": {"index_col": 0},
}


@pytest.mark.parametrize("name", FILES)
def test_numbers_and_names(data, name):
    log = read_log(data / name, report="quiet").select_dtypes("number")
    expected = pd.read_csv(data / name, **FILES[name]).select_dtypes("number")
    np.testing.assert_allclose(log, expected, rtol=1e-12)
    assert "header" in FILES[name] or list(log) == list(expected)


@pytest.mark.parametrize(
    "run, rows, hours, mean", [("F5", 313, 26.0, 31.9954), ("F6", 305, 25.33, 31.9933)]
)
def test_fermenter_exports(data, run, rows, hours, mean):
    log = read_log(data / f"yeast_fedbatch/{run}_online.CSV", time="PDatTime", report="quiet")
    assert log.shape == (rows, 44) and log.attrs["units"]["TEMP"] == "°C"
    assert (round(log.index[-1], 2), round(log["TEMP"].mean(), 4)) == (hours, mean)
    np.testing.assert_allclose(log.index, log["Age"], atol=1e-3)


def test_historian_status_text_is_counted(data):
    notes = " ".join(
        read_log(data / "plant_logs/historian_first600.csv", report="quiet").attrs["notes"]
    )
    assert "'Bad' (56)" in notes and "'Inp OutRange' (43)" in notes


@pytest.mark.parametrize(
    "name, columns, expected",
    [
        ("tclab_kantor.csv", ["Time", "Q1", "T1"], (0.6976, 146.6, 16.6, 0.269)),
        ("tclab_dowling.csv", ["Time", "Q1", "T1"], (0.7813, 151.9, 13.6, 0.181)),
        ("heater_multistep.csv", None, (0.3636, 139.1, 13.9, 0.385)),
        ("heater_multistep.xlsx", None, (0.3636, 139.1, 13.9, 0.385)),
    ],
)
def test_step_fits(data, name, columns, expected):
    log = read_log(data / "step_tests" / name, report="quiet")
    m = fit_step(*log[columns or list(log)].to_numpy().T, input_before=0)
    assert (
        round(m.gain, 4),
        round(m.time_constant, 1),
        round(m.dead_time, 1),
        round(m.rmse, 3),
    ) == expected
