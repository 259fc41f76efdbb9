"""Readers for the two kinds of scan that the examples use."""

from pathlib import Path

import h5py
import numpy as np
import scipy.io


def read_data_exchange(path, index=0):
    """Return one slice's sinogram, masked where a pixel is dead, and its angles in radians."""
    if not (Path(path).is_file() and h5py.is_hdf5(path)):
        raise ValueError(f"{path} is not an HDF5 file; give a Data Exchange file such as tooth.h5.")
    with h5py.File(path, "r") as file:
        for name in ("data", "data_white", "theta"):
            if f"exchange/{name}" not in file:
                raise ValueError(f"{path} has no exchange/{name}, which this reader needs.")
        group = file["exchange"]
        axes = _text(group["data"].attrs.get("axes", "theta:y:x"))
        if axes != "theta:y:x" or group["data"].ndim != 3:
            raise ValueError(f"exchange/data has the axes {axes}; this reader needs theta:y:x.")
        if not 0 <= index < group["data"].shape[1]:
            raise ValueError(f"{path} has {group['data'].shape[1]} slices, and no slice {index}.")

        def rows(name):  # as floats, since unsigned counts would wrap around below the dark level
            return np.atleast_2d(group[name][..., index, :]).astype(float)

        dark = rows("data_dark").mean(axis=0) if "data_dark" in group else 0.0
        signal, beam = rows("data") - dark, rows("data_white").mean(axis=0) - dark
        theta = group["theta"][()].astype(float).ravel()
        units = _text(group["theta"].attrs.get("units", "degrees"))
    if len(theta) != len(signal):
        raise ValueError(f"{path} has {len(theta)} angles for {len(signal)} projections.")
    if units.startswith("deg") and np.ptp(theta) > 2 * np.pi:
        theta = np.radians(theta)
    elif not units.startswith("rad"):
        raise ValueError(
            f"exchange/theta spans {np.ptp(theta):.3g} {units}. If it is in radians, set its "
            "attribute units to 'radians'."
        )
    return np.ma.log(np.broadcast_to(beam, signal.shape)) - np.ma.log(signal), theta


def read_helsinki(path):
    """Return the sinogram, its angles in radians, and the source's distance in detector bins."""
    try:
        content = scipy.io.loadmat(path, simplify_cells=True, appendmat=False)
        scan = content["CtDataLimited" if "CtDataLimited" in content else "CtDataFull"]
        geometry = scan["parameters"]
        distance = geometry["distanceSourceOrigin"] / geometry["effectivePixelSizePost"]
        return scan["sinogram"], np.radians(geometry["angles"].astype(float)), distance
    except (
        OSError,
        ValueError,
        KeyError,
        NotImplementedError,
        scipy.io.matlab.MatReadError,
    ) as error:
        raise ValueError(
            f"{path} is not a Helsinki Tomography Challenge scan in MATLAB format 7 or "
            f"earlier: {error!r}"
        ) from error


def _text(value):
    value = np.ravel(value)[0]
    return (value.decode() if isinstance(value, bytes) else str(value)).strip().lower()
