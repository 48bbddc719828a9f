"""A `Data` from the arrays of pandas, xarray, h5py and netCDF4: their labels and their encoding."""

import h5netcdf
import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray
from scipy.io import netcdf_file

import sldg

X, Y = np.array([0.0, 1, 2]), np.array([10.0, 20, 40])
VALUES = X[:, None] + Y
FRAME, ARRAY = pd.DataFrame(VALUES, X, Y), xarray.DataArray(VALUES, {"x": X, "y": Y})
TABLE = pd.DataFrame({"t": [2, 0, 1], "rain": [12, 10, 11]})
DAYS = pd.date_range("2020-01-01", periods=3)


@pytest.mark.parametrize(
    ("axes", "values", "message"),
    [
        ([X, Y], FRAME.T, "transposed"),
        ([X, Y], ARRAY.T, "transposed"),
        ([X, Y], ARRAY.T.drop_vars("x"), "transposed"),
        ([X, Y], FRAME.T.rename(index=str, columns=str), "transposed"),
        ([X, Y], FRAME.T.set_axis(DAYS, axis=1), "transposed"),
        ([X, Y / 1000], ARRAY.T, "transposed"),
        ([ARRAY.x * 2, Y * 2], ARRAY.T, "transposed"),
        ([pd.Index(X, name="a"), X], pd.DataFrame(VALUES).rename_axis(columns="a"), "transposed"),
        ([X, Y], FRAME[::-1], r"another order than axes\[0\]"),
        ([X, Y], ARRAY[:, [1, 0, 2]], r"another order than axes\[1\]"),
        ([ARRAY.x * 2, ARRAY.y], ARRAY[::-1], "another order"),
        (Y, FRAME.iloc[0, ::-1], "another order"),
        (TABLE.t.sort_values(), TABLE.rain, "another order"),
    ],
)
def test_labels_that_contradict_the_axes_are_refused(axes, values, message):
    with pytest.raises(ValueError, match=message):
        sldg.Data(axes, values)
    sldg.Data(axes, np.asarray(values))


def test_labels_are_checked_against_edges():
    edges = [[-1, 0.5, 1.5, 3], [0, 15, 30, 50]]
    assert sldg.Data.piecewise(edges, ARRAY)(2, 10) == 12
    for values, message in (ARRAY.T, "transposed"), (FRAME[::-1], "another order"):
        with pytest.raises(ValueError, match=message):
            sldg.Data.piecewise(edges, values)


@pytest.mark.parametrize(
    ("axes", "values"),
    [
        ([X, Y], FRAME),
        ([FRAME.index, FRAME.columns], FRAME),
        ([X[::-1], Y], ARRAY[::-1]),
        ([X, Y], FRAME.set_axis(DAYS)),
        ([X, Y], FRAME.set_axis(["a", "b", "c"], axis=1)),
        ([X[::-1], Y], pd.DataFrame(VALUES[::-1])),
        ([X * 1000, 50 - Y], ARRAY),
        ([X + 5, X], pd.DataFrame(VALUES, X, X)),
        ([-ARRAY.x, ARRAY.y], ARRAY),
        ([X, Y], ARRAY.variable),
        (TABLE.sort_values("t").t, TABLE.sort_values("t").rain),
        (TABLE.t.to_numpy(), TABLE.rain),
        ([X, Y], ARRAY.assign_attrs(_FillValue=-999, scale_factor=1.0, add_offset=0)),
    ],
)
def test_labels_that_agree_or_are_in_other_units_pass(axes, values):
    knots = np.ix_(*map(np.asarray, axes if values.ndim > 1 else [axes]))
    np.testing.assert_array_equal(sldg.Data(axes, values)(*knots), values)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    for name, form in ("4.nc", "NETCDF4"), ("3.nc", "NETCDF3_CLASSIC"):
        with netCDF4.Dataset(folder / name, "w", format=form) as file:
            for axis, x in ("x", X), ("y", Y):
                file.createDimension(axis, 3)
                file.createVariable(axis, "f4", axis)[:] = x
            file.createVariable("plain", "f8", ("x", "y"), fill_value=-999)[:] = VALUES
            file.createVariable("turned", "f8", ("y", "x"))[:] = VALUES.T
            file.createVariable("gaps", "f4", ("x", "y"), fill_value=-99.9)[:2] = VALUES[:2]
            file.createVariable("unwritten", "f4", ("x", "y"))[:2] = VALUES[:2]
            file.createVariable("counts", "i4", ("x", "y"))[:2] = VALUES[:2]
            packed = file.createVariable("packed", "i2", ("x", "y"))
            packed.setncatts({"scale_factor": 0.5, "add_offset": 8.0})
            packed[:] = VALUES
    return folder


def undecoded(folder):
    file = netCDF4.Dataset(folder / "4.nc")
    file.set_auto_maskandscale(False)
    return file


DECODING = {
    "xarray": lambda folder: xarray.load_dataset(folder / "4.nc"),
    "netCDF4": lambda folder: netCDF4.Dataset(folder / "4.nc"),
}
READERS = DECODING | {
    "raw xarray": lambda folder: xarray.load_dataset(folder / "4.nc", mask_and_scale=False),
    "raw netCDF4": undecoded,
    "h5py": lambda folder: h5py.File(folder / "4.nc"),
    "h5netcdf": lambda folder: h5netcdf.File(folder / "4.nc"),
    "SciPy": lambda folder: netcdf_file(folder / "3.nc", mmap=False),
}


@pytest.mark.parametrize("reader", READERS)
def test_the_variables_of_a_file(reader, folder):
    with READERS[reader](folder) as file:
        variables = file.variables if reader == "SciPy" else file

        def data(name):
            return sldg.Data([variables["x"], variables["y"]], variables[name])

        assert data("plain")(0.5, 30) == 30.5
        assert sldg.Data(variables["x"], variables["y"])(0.5) == 15
        for name in "gaps", "unwritten", "counts":
            with pytest.raises(ValueError, match=r"values has 3 (missing|NaN).* index \[2, 0\]"):
                data(name)
        if reader in DECODING:
            assert data("packed")(0.5, 30) == 30.5
        else:
            with pytest.raises(ValueError, match=r"still packed.*scale_factor=.*add_offset="):
                data("packed")
        if reader != "h5py":  # which knows no dimensions
            with pytest.raises(ValueError, match="transposed"):
                data("turned")


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (ARRAY.assign_attrs(scale_factor=0.1), "values is still packed"),
        (ARRAY.assign_coords(x=ARRAY.x.assign_attrs(add_offset=5)), "'x' is still packed"),
        ((-ARRAY).astype("i1").assign_attrs(_Unsigned="true"), "_Unsigned"),
        (ARRAY.assign_attrs(missing_value=[-1, 42]), r"its missing_value 42 at index \[2, 2\]"),
        (ARRAY.where(ARRAY < 42, 9.97e36), "default fill"),
        (ARRAY.assign_coords(y=[0, 1, 9.96921e36]), "'y' has 1 missing"),
    ],
)
def test_from_xarray_refuses_what_is_not_decoded(array, message):
    with pytest.raises(ValueError, match=message):
        sldg.Data.from_xarray(array)
