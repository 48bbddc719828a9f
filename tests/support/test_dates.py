"""Dates and durations are refused wherever a number belongs, and never taken for their ticks."""

import datetime
import operator

import numpy as np
import pandas as pd
import pytest
import ufl
import xarray
from helpers import euler, problem

import sldg

STILL, RAMP = problem(initial=0.0), sldg.Data([0, 1e19], [0, 1])
TICK = np.timedelta64(4, "ns")
TICKS = np.arange(4) * TICK
MESSAGE = r"(dates or durations|a date or a duration), got .* Convert it to numbers"


def watch(passage):
    return sldg.run_ensemble(euler(STILL), 1, quantities={"t": passage})


TAKE_A_NUMBER = {
    "final_time": lambda t: euler(STILL, final_time=t),
    "steps": lambda t: euler(STILL, steps=t),
    "record": lambda t: euler(STILL, final_time=4).solve(record=t),
    "time": lambda t: euler(STILL, final_time=4).solve()([1.0], t),
    "bounds": lambda t: euler(STILL, bounds=(0, t)),
    "length": lambda t: sldg.Grid.uniform(4, t),
    "Data": RAMP,
    "Data in a term": lambda t: euler(
        problem(initial=lambda s: sldg.Data([[0, 9]] * 2, np.eye(2))(t, s.x))
    ),
    "period": lambda t: sldg.Data([0, 1], [0, 1], outside="periodic", period=t),
    "level": lambda t: watch(sldg.FirstPassage(sldg.At(1), t)),
    "otherwise": lambda t: watch(sldg.FirstPassage(sldg.At(1), 1, otherwise=t)),
    "term": lambda t: euler(problem(initial=t)),
}


@pytest.mark.parametrize("name", TAKE_A_NUMBER)
def test_one_value(name):
    for value in (
        TICK,
        np.array(TICK),
        np.timedelta64(4, "h"),
        np.datetime64(4, "ns"),
        pd.Timedelta(4),
        pd.Timestamp(4),
        datetime.timedelta(4),
    ):
        with pytest.raises(TypeError, match=MESSAGE):
            TAKE_A_NUMBER[name](value)


@pytest.mark.parametrize("take", [lambda t: euler(STILL, times=t), sldg.Grid, RAMP])
def test_many_values(take):
    for values in (
        TICKS,
        TICKS.astype("m8[ps]"),
        [0.0, *TICKS[1:]],
        TICKS + np.datetime64(0, "ns"),
        pd.Series(TICKS),
        pd.to_timedelta(TICKS),
        pd.to_datetime(np.arange(4), utc=True),
        pd.period_range("1970-01", periods=4, freq="M"),
        xarray.DataArray(TICKS),
    ):
        with pytest.raises(TypeError, match=r"dates or durations"):
            take([values] if take is sldg.Grid else values)


@pytest.mark.parametrize("op", [operator.sub, operator.mul, operator.truediv, operator.lt])
@pytest.mark.parametrize("value", [TICK, np.timedelta64(4, "h"), np.datetime64(4, "ns")], ids=str)
def test_inside_a_formula(op, value):
    for term in lambda s: op(s.t, value), lambda s: op(value, s.t):
        with pytest.raises(TypeError, match=MESSAGE):
            euler(problem(initial=0.0, drift=term))


@pytest.mark.filterwarnings("ignore:The drift changes too fast")
def test_numpys_numbers_and_the_remedy_still_work():
    hours = TICKS / np.timedelta64(40, "ns")
    equation = problem(
        initial=0.0,
        drift=lambda s: ufl.conditional(np.float64(0.05) < s.t, np.True_ * s.t * np.int64(2), 0),
    )
    assert euler(equation, times=hours).solve()([1.0]) == pytest.approx(0.1 * (0.2 + 0.4))


def test_a_masked_entry_is_no_number():
    with pytest.raises(ValueError, match="masked entries"):
        euler(STILL, times=np.ma.masked_equal([0, 1, 9999], 9999))
