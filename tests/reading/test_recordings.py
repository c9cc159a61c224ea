"""One receiver or many, readings that are no counts, and MATLAB 7.3."""

import io
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import molsweep as ms
from common import DATA
from reading.test_awkward_files import ARRIVALS, counts_in, saved, written

pytestmark = pytest.mark.filterwarnings("error::molsweep.MolsweepWarning")

SENSOR = pd.read_csv(DATA / "recordings/sensor.csv")
TIME, VOLTS = SENSOR.to_numpy().T
STACK = np.random.default_rng(0).poisson([3, 20, 300], (4, 30, 3))
WIDE = pd.DataFrame(STACK[0], columns=["rx1", "rx2", "rx3"]).assign(time=np.arange(1, 31) / 2)


def csv(frame, **options):
    return frame.to_csv(**{"index": False} | options)


def mat73(**variables):
    """As MATLAB writes it: HDF5 after a header, with a struct as a group and the axes reversed."""
    with h5py.File(stream := io.BytesIO(), "w", userblock_size=512) as file:
        for name, value in variables.items():
            is_text = isinstance(value, str)
            array = np.array([*map(ord, value)], np.uint16) if is_text else np.array(value, float)
            item = file.create_dataset(name.replace("__", "/"), data=np.atleast_2d(array).T)
            item.attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + stream.getvalue()[128:]


SENSORS = {
    "as it is": (csv(SENSOR), {}),
    "semicolons": (csv(SENSOR, sep=";", decimal=","), {}),
    "with an index": (SENSOR.to_csv(), {}),
    "in ms": (csv(pd.DataFrame({"t [ms]": TIME * 1e3, "U": VOLTS})), {}),
    "T for time": (csv(SENSOR.set_axis(["T", "U"], axis=1)), {}),
    "headed sensor": (csv(SENSOR.set_axis(["t", "sensor"], axis=1)), {}),
    "a title above a unit": ("Run 3\n" + csv(SENSOR.set_axis(["t", "counts"], axis=1)), {}),
    "units in cells": (csv(SENSOR.assign(**{"Time (s)": [f"{t} s" for t in TIME]})), {}),
    "no header": (csv(SENSOR, header=False), {"rx": 2, "time": 1}),
    "beside another": (csv(SENSOR.assign(humidity=np.arange(120) % 7)), {"rx": "Voltage (V)"}),
    "a series": (SENSOR.set_index("Time (s)").squeeze(), {}),
    "vectors": (mat73(t=TIME, s__volts=VOLTS, fs=10, who="x" * 120), {}),
}


@pytest.mark.parametrize("form", SENSORS)
def test_a_sensors_readings_and_times(form):
    source, options = SENSORS[form]
    data = ms.read_counts(saved(source) if isinstance(source, str | bytes) else source, **options)
    assert data.realizations[0].T.tolist() == [VOLTS.tolist()] and "fractional" in data.not_counts
    assert data.timing.stamps[0] == approx(TIME, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (csv(SENSOR, header=False), "--rx"),
        (csv(SENSOR.assign(humidity=np.arange(120) % 7)), "--rx"),
        ("U\n" + "".join(f"3,{n}\n" for n in (25, 31, 27, 22, 40, 29, 33, 21, 30)), "--rx"),
        (csv(WIDE.melt("time", ["rx1", "rx2"], "side").replace({"rx1": "l", "rx2": "r"})), "told"),
    ],
    ids=["no header", "two signals", "decimal commas", "labelled rows"],
)
def test_one_receiver_is_never_picked_by_a_guess(text, advice):
    with pytest.raises(ms.InputError, match=advice):
        ms.read_counts(saved(text))


def test_a_first_row_with_no_time_is_not_taken_for_the_header():
    data = ms.read_counts(saved("t (ms),U\n,0.5\n200,0.7\n300,0.9\n400,0.6\n"))
    assert data.timing.stamps[0] == approx([np.nan, 0.2, 0.3, 0.4], nan_ok=True)


def test_one_column_with_decimal_commas_and_signs():
    assert counts_in(saved("U\n3,25\n-1,500\n0,5\n"), decimal=",") == [[[3.25], [-1.5], [0.5]]]
    with pytest.raises(ms.InputError, match="--decimal"):
        counts_in(saved("U\n-1.500\n-2.250\n-1.125\n"))


def test_many_receivers_in_every_layout():
    three, long = [STACK[0].tolist()], WIDE.melt("time", var_name="receiver")
    assert counts_in(saved(csv(WIDE))) == counts_in(saved(csv(long))) == three
    named = WIDE.set_axis([*"abc", "time"], axis=1)
    assert counts_in(named, rx=[*"abc"]) == counts_in(named, rx=[1, 2, 3]) == three
    assert counts_in(named.melt("time", var_name="receiver"), rx=[*"abc"]) == three
    assert counts_in(named, rx=["c", "a"]) == [STACK[0][:, [2, 0]].tolist()]
    files = [saved(csv(named[["time", x]]), x) for x in "abc"]
    assert counts_in(files) == counts_in(files, rx=2) == three
    assert ms.read_counts(WIDE[["time", "rx2"]]).receivers.numbers == (2,)
    assert counts_in(WIDE.rename(columns={"rx3": "R3"})) == [STACK[0][:, :2].tolist()]
    with pytest.raises(ms.InputError, match="same column"):
        counts_in(named, rx=["a", 1])


def test_arrivals_at_one_receiver():
    both = np.array(counts_in(ARRIVALS, delta=0.5))
    alone = ARRIVALS[ARRIVALS.receiver == 2]
    for frame in (alone, alone[["arrival_time"]].reset_index(drop=True)):
        assert counts_in(frame, delta=0.5) == both[..., 1:].tolist()


def test_an_arrival_on_an_edge_belongs_to_the_window_that_starts_there():
    """0.3 / 0.1 is just below 3."""
    frame = pd.DataFrame({"arrival": np.arange(3, 13) / 10})
    data = ms.read_counts(frame, delta=0.1)
    assert data.realizations[0].tolist() == [[1]] * 10
    assert data.timing.first_stamps == approx([0.3])
    assert counts_in(frame, delta=0.1, start=0)[0] == [[0]] * 3 + [[1]] * 10


def test_a_stray_among_counts_is_a_mistake_unless_they_are_readings():
    frame = WIDE.astype(float)
    frame.loc[[4, 9], "rx2"] = -999
    with pytest.raises(ms.InputError, match=r"row 4, RX2: -999 is negative.*--readings"):
        ms.read_counts(frame)
    assert ms.read_counts(frame, readings=True).realizations[0][4, 1] == -999
    assert ms.read_counts(WIDE, readings=True).not_counts and not ms.read_counts(WIDE).not_counts


def test_fractions_that_rise_from_zero_are_not_differenced_unless_asked():
    frame = pd.DataFrame({"t": range(6), "C/C0": [0, 0.1, 0.4, 0.8, 0.9, 1]})
    assert not ms.read_counts(frame).was_cumulative
    steps = ms.read_counts(frame, cumulative=True).realizations[0].ravel()
    assert steps == approx([0.1, 0.3, 0.4, 0.1, 0.1])


def test_matlab_73_arrays():
    assert counts_in(saved(mat73(rx=STACK, dt=0.1))) == STACK.tolist()
    one = STACK[..., 2:].tolist()
    assert counts_in(saved(mat73(n=STACK[..., 2])), axes="realization,window,rx") == one


def test_an_arrays_axes_can_be_named():
    file = saved(written(np.savez, n=STACK.transpose(2, 0, 1), time=np.arange(1, 31) / 2))
    data = ms.read_counts(file, axes="rx,realization,window", realization=2, rx=[3, 1])
    assert (data.realizations[0] == STACK[2][:, [2, 0]]).all() and (data.lengths == 0.5).all()
    with pytest.raises(ms.InputError, match="--axes"):
        ms.read_counts(saved(written(np.save, STACK[..., 0])))
    broken = STACK.astype(float)
    broken[3, 7, 1] = np.nan
    with pytest.raises(ms.InputError, match="realization 3, row 8, RX2: the value is missing"):
        ms.read_counts(saved(written(np.save, broken)))


def test_a_damaged_matlab_73_file_is_refused():
    Path("cut.mat").write_bytes(mat73(rx=STACK)[:1500])
    with pytest.raises(ms.InputError, match="damaged"):
        ms.read_counts("cut.mat")
