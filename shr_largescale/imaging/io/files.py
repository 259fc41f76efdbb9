"""Opening a scan file, whatever its format."""

from __future__ import annotations

import os
from pathlib import Path

from ...extras import require
from .exchange import read_exchange
from .helsinki import read_helsinki
from .scan import Scan


def read_scan(path: str | os.PathLike[str]) -> Scan:
    """Open a Data Exchange file, or a scan of the Helsinki Tomography Challenge.

    Parameters
    ----------
    path : str or path
        The format is told from the content, whatever the name ends in.

    Returns
    -------
    Scan
        From Data Exchange, the sinogram has shape (angles, slices, bins) and reads the file only
        when it is indexed, as in ``scan.sinogram[:, 0]``, so the file may be larger than memory.
        It keeps no file open, and can be pickled. From Helsinki, it is one slice of a fan beam.

    Raises
    ------
    ValueError
        If the file is cut short, is of another format, or lacks something that is needed.

    Warns
    -----
    InputWarning
        If the angles do not look like the unit that they are labelled with, or the file lists
        shifts of the projections, which are not applied.

    See Also
    --------
    Scan.from_counts : For data in any other format.
    """
    file = Path(path).expanduser().absolute()
    with file.open("rb") as stream:
        matlab = stream.read(6) == b"MATLAB"
    h5py = require("h5py", "imaging", "read_scan")
    hdf5 = h5py.is_hdf5(file)
    try:
        if matlab:
            return read_helsinki(file, hdf5)
        if hdf5:
            return read_exchange(file)
    except (OSError, RuntimeError, KeyError) as error:
        raise ValueError(
            f"Cannot read {file}: it is cut short, damaged or still being written ({error})."
        ) from error
    except (ValueError, TypeError) as error:
        raise ValueError(f"Cannot read {file}: {error}") from error
    raise ValueError(
        f"Cannot read {file}: it has neither the HDF5 signature of a Data Exchange file nor the "
        "MATLAB header of a Helsinki scan. Load other formats yourself, and use Scan.from_counts."
    )
