"""NXtomo, TIFF, MRC, TXRM and Nikon, from each format's own writer or a real file."""

import pickle
from pathlib import Path

import h5py
import hdf5plugin
import mrcfile
import numpy as np
import olefile
import pytest
import tifffile

import shr_largescale as shr
from shr_largescale.imaging import read_scan
from shr_largescale.imaging.io.angles import read_angles

from ..helpers import python
from .ellipses import project, specimen

DEGREES = np.arange(12) * 15.0 - 60
SINOGRAM = np.stack([project(specimen(6 + i / 2), np.radians(DEGREES), 32) for i in range(10)], 1)
SINOGRAM *= np.linspace(0.2, 1, 10)[:, None]
DATA = np.round(100 + 40_000 * np.exp(-SINOGRAM)).astype("u2")
FLATS, DARKS = (
    np.full((3, 10, 32), level, "u2") + np.arange(3, dtype="u2")[:, None, None]
    for level in (40_099, 99)
)


def assert_is_the_scan(scan, atol=2e-4, degrees=DEGREES):
    scan = pickle.loads(pickle.dumps(scan))
    np.testing.assert_allclose(scan.sinogram, SINOGRAM, atol=atol)
    for row in (7, 2, 9):
        np.testing.assert_allclose(scan.sinogram[::-1, row, 3:], SINOGRAM[::-1, row, 3:], atol=atol)
    assert scan.angles == pytest.approx(np.radians(degrees))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("virtual", [False, True])
def test_nxtomo(tmp_path, virtual):
    import pint
    from nxtomo import NXtomo
    from silx.io.url import DataUrl

    units, tomo = pint.get_application_registry(), NXtomo()
    frames = np.concatenate(
        [DARKS, FLATS[:1], DATA[:5], 0 * DATA[:1], DATA[5:], FLATS[1:], DATA[:2]]
    )
    if virtual:
        with h5py.File(tmp_path / "raw.h5", "w") as file:
            file["frames"] = frames
        frames = [DataUrl(file_path=str(tmp_path / "raw.h5"), data_path="frames", scheme="silx")]
    tomo.instrument.detector.data = frames
    tomo.instrument.detector.image_key_control = (
        [2] * 3 + [1] + [0] * 5 + [3] + [0] * 7 + [1, 1, -1, -1]
    )
    angles = np.r_[0, 0, 0, 0, DEGREES[:5], 0, DEGREES[5:], 0, 0, DEGREES[:2]]
    tomo.sample.rotation_angle = angles * units.degree
    tomo.instrument.detector.x_pixel_size = 6.5 * units.micrometer
    tomo.instrument.source.distance = (-0.001 if virtual else -145) * units.meter
    tomo.instrument.detector.distance = 1e-7 * units.meter
    tomo.save(str(tmp_path / "scan.nx"), "entry0000")
    scan = read_scan(tmp_path / "scan.nx")
    assert_is_the_scan(scan)
    assert scan.pixel_size == pytest.approx(6.5e-6, rel=1e-3)
    assert (scan.cone, scan.source_distance) == (
        (True, pytest.approx(1000 / 6.5, rel=1e-3)) if virtual else (False, None)
    )
    if virtual:
        (tmp_path / "raw.h5").unlink()
        with pytest.raises(ValueError, match=r"source .*raw\.h5 is not there"):
            read_scan(tmp_path / "scan.nx")


def test_a_beamlines_nexus_file(scan):
    found = read_scan(scan("k11-18014.nxs"))
    with h5py.File(scan("k11-18014.nxs")) as file:
        frames, keys = (
            file["entry/imaging/data"][:, 5],
            file["entry/instrument/imaging/image_key"][()],
        )
    flat, dark = (frames[keys == key].mean(axis=0) for key in (1, 2))
    np.testing.assert_allclose(
        found.sinogram[:, 5], np.log((flat - dark) / (frames[keys == 0] - dark)), atol=1e-5
    )
    assert np.degrees(np.ptp(found.angles)) == pytest.approx(180, abs=0.1)


def folder(path, names=("proj_{}.tif", "flat_{}.tif", "dark_{}.tif"), **options):
    for name, frames in zip(names, (DATA, FLATS, DARKS), strict=False):
        (path / name).parent.mkdir(exist_ok=True)
        for number, frame in enumerate(frames) if "{" in name else [(0, frames)]:
            tifffile.imwrite(path / name.format(number), frame, photometric="minisblack", **options)
    np.savetxt(path / "angles.txt", DEGREES)
    return path


@pytest.mark.parametrize(
    "names",
    [
        ("proj_{}.tif", "flat_{}.tif", "dark_{}.tif"),
        ("TOMO{:04}.TIF", "White{:04}.TIFF", "DF{}.Tif"),
        ("Projections/{}.tiff", "Flats/{}.tiff", "Darks/{}.tiff"),
        ("dark_wood_2_{}.tif", "dark_wood_2_ff_{}.tif", "dark_wood_2_di_{}.tif"),
        ("scan.tif", "flats.tif", "darks.tif"),
    ],
    ids=lambda names: names[0],
)
@pytest.mark.parametrize("options", [{}, {"compression": "zlib", "byteorder": ">"}], ids=str)
def test_a_folder(tmp_path, names, options):
    for stray in ("Thumbs.db", "notes.txt", "._proj_1.tif"):
        (tmp_path / stray).write_text("12")
    assert_is_the_scan(read_scan(folder(tmp_path, names, **options)))


def test_what_is_wrong_with_a_folder_is_named(tmp_path):
    folder(tmp_path)
    tifffile.imwrite(tmp_path / "preview.tif", np.zeros((4, 4, 3), "u1"))
    with pytest.warns(shr.InputWarning, match="not used.*preview"):
        assert_is_the_scan(read_scan(tmp_path))
    (tmp_path / "preview.tif").rename(tmp_path / "proj_012.tif")
    with pytest.raises(ValueError, match=r"proj_012\.tif has pages of shape"):
        read_scan(tmp_path)
    (tmp_path / "proj_012.tif").write_bytes((tmp_path / "proj_3.tif").read_bytes()[:-9])
    with pytest.raises(ValueError, match=r"proj_012\.tif is cut short"):
        read_scan(tmp_path)
    (tmp_path / "proj_012.tif").rename(tmp_path / "proj_03.tif")
    with pytest.raises(ValueError, match="the same number"):
        read_scan(tmp_path)
    for name in ("proj_03.tif", "proj_3.tif"):
        (tmp_path / name).unlink()
    with (
        pytest.warns(shr.InputWarning, match=r"gap after proj_2\.tif"),
        pytest.raises(ValueError, match="12 angles for 11"),
    ):
        read_scan(tmp_path)


def test_a_stack_is_given_what_it_lacks(tmp_path):
    path, radians = tmp_path / "stack.tif", np.radians(DEGREES)
    tifffile.imwrite(path, DATA, imagej=True, resolution=(0.5, 0.5), metadata={"unit": "um"})
    tifffile.imwrite(tmp_path / "beam.tif", FLATS, photometric="minisblack")
    np.save(tmp_path / "offset.npy", DARKS)
    with pytest.raises(ValueError, match="no angles for its 12 views"):
        read_scan(path)
    scan = read_scan(
        path, angles=radians, flats=tmp_path / "beam.tif", darks=str(tmp_path / "offset.npy")
    )
    assert_is_the_scan(scan)
    assert scan.pixel_size == pytest.approx(2e-6)
    assert_is_the_scan(read_scan(path, angles=radians, flats=FLATS, darks=100))
    with pytest.warns(shr.InputWarning, match="taken from the air"):
        assert_is_the_scan(read_scan(path, angles=radians, darks=100))
    tifffile.imwrite(path, SINOGRAM.astype("f4"))
    assert_is_the_scan(read_scan(path, angles=radians, flats=False))
    with pytest.warns(shr.InputWarning, match="look like line integrals"):
        assert_is_the_scan(read_scan(path, angles=radians))


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("name", ["series.rawtlt", "SERIES.TLT"])
def test_mrc(tmp_path, name, turned):
    with mrcfile.new(tmp_path / "series.st") as file:
        file.set_data(np.ascontiguousarray(DATA.swapaxes(1, 2)) if turned else DATA)
        file.voxel_size = 12.5
    np.savetxt(tmp_path / name, DEGREES, "%8.2f")
    scan = read_scan(tmp_path / "series.st", flats=40_100, darks=100)
    assert_is_the_scan(scan)
    assert scan.pixel_size == pytest.approx(1.25e-9)
    (tmp_path / "series.st").write_bytes((tmp_path / "series.st").read_bytes()[:-2])
    with pytest.raises(ValueError, match="cut short"):
        read_scan(tmp_path / "series.st")


def test_the_wire(scan):
    with pytest.warns(shr.InputWarning, match="taken from the air"):
        wire = read_scan(scan("wire.mrc"), angles=np.linspace(0, np.pi, 91))
    assert np.nanmean(abs(wire.sinogram[:, 5:15])) < 0.02
    assert shr.imaging.find_centre(wire) == pytest.approx(85.8, abs=0.3)


def test_txrm(scan):
    with pytest.warns(shr.InputWarning, match="shifts of the views"):
        chip = read_scan(scan("chip.txrm"), flats=1e4)
    with olefile.OleFileIO(scan("chip.txrm")) as file:
        frame = np.frombuffer(file.openstream("ImageData1/Image4").read(), "<u2").reshape(256, 256)
    np.testing.assert_allclose(chip.sinogram[3, 100], np.log(1e4 / frame[100]), rtol=1e-5)
    # The file has −45° to 45°. CIL takes those as they are, and hands ASTRA their negatives.
    assert np.degrees(chip.angles) == pytest.approx(-np.arange(-45, 46, 15), abs=0.02)
    assert (chip.source_distance, chip.pixel_size) == (None, pytest.approx(0.1558e-6, rel=1e-3))


@pytest.mark.parametrize("listed", [False, True])
def test_nikon(tmp_path, listed):
    for number, frame in enumerate([*DATA, DATA[0]], 1):
        tifffile.imwrite(tmp_path / f"part 2_{number:04}.tif", frame - 100)
    settings = {"Name": "part 2", "SrcToObject": 10, "SrcToDetector": 40, "DetectorPixelSizeX": 0.2}
    settings |= {
        "Projections": 12,
        "InitialAngle": -60,
        "AngularStep": 1 if listed else 15,
        "WhiteLevel": 40_000,
    }
    lines = [
        "[XTekCT]",
        *(f"{key}={value}" for key, value in settings.items()),
        "[Xrays]",
        "XraykV=90",
    ]
    (tmp_path / "part 2.xtekct").write_text("\r\n".join(lines))
    if listed:
        table = [f"{n + 1}\t{15 * n:.3f}\t{0.7 * n:.3f}" for n in range(12)]
        head = [
            "Projections\tFrames per Projection\tExposure(ms)",
            "12\t1\t708",
            "Projection\tAngle(deg)\tTime(s)",
        ]
        (tmp_path / "_ctdata.txt").write_text("\n".join(head + table))
    scan = read_scan(tmp_path / "part 2.xtekct")
    assert_is_the_scan(scan, degrees=-DEGREES)
    assert (scan.cone, scan.source_distance, scan.pixel_size) == (
        True,
        pytest.approx(200),
        pytest.approx(5e-5),
    )


def exchange(path, **options):
    with h5py.File(path, "w") as file:
        counts = np.random.default_rng(0).integers(1, 2**16, (40, 64, 200), "u2")
        file.create_dataset("exchange/data", data=counts, **options)
        file["exchange/data_white"], file["exchange/theta"] = counts[0], np.arange(40)
    return path


def test_other_compression_needs_no_import_from_the_user(tmp_path):
    filters = hdf5plugin.Bitshuffle(), hdf5plugin.Blosc(), hdf5plugin.LZ4()
    paths = [str(exchange(tmp_path / f"{i}.h5", **each)) for i, each in enumerate(filters)]
    code = "from shr_largescale.imaging import read_scan\n"
    code += f"for path in {paths}: print(read_scan(path).sinogram[3, 2, 1])"
    expected = read_scan(exchange(tmp_path / "plain.h5")).sinogram[3, 2, 1]
    assert python("-c", code).stdout.split() == [str(expected)] * 3


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="needs Linux's count of bytes read")
@pytest.mark.parametrize("kind", ["chunks", "gzip", "tiff"])
def test_a_volume_reads_its_file_a_few_times(tmp_path, kind):
    def bytes_read():
        return int(Path("/proc/self/io").read_text().split()[1])

    path = exchange(
        tmp_path / "scan.h5", chunks=(1, 64, 200), compression="gzip" if kind == "gzip" else None
    )
    if kind == "tiff":
        with h5py.File(path) as file:
            for number, frame in enumerate(file["exchange/data"]):
                tifffile.imwrite(tmp_path / f"{number}.tif", frame)
    scan = read_scan(tmp_path if kind == "tiff" else path, angles=np.arange(40) / 13, flats=1e5)
    whole, before = scan.sinogram[:], bytes_read()
    for row in range(64):
        np.testing.assert_array_equal(scan.sinogram[:, row], whole[:, row])
    assert bytes_read() - before < 5 * path.stat().st_size


LISTS = {
    "a column": "-1.5\n30\n 61.25 \n\n",
    "a row": "[-1.5, 30, 61.25]",
    "decimal commas": "-1,5\r\n30\r\n61,25\r\n",
    "semicolons": "n;Winkel;t\n1;-1,5;9\n2;30;9\n3;61,25;9",
    "a header and comments": "Scan 12 of 2024\n# by the encoder\nangle\n−1.5°\n30° # slow\n61.25°",
    "a named column": 'time,"theta (deg)"\n0.1,-1.5\n0.3,30\n0.4,"61.25"',
    "a column of words": "angle,note\n-1.5,first\n30,\n61.25,last",
    "numbered": "Proj Angle(deg)\n1: -1.5\n2: 30\n3: 6.125e1",
    "radians": "theta [rad]\n" + "\n".join(map(str, np.radians([-1.5, 30, 61.25]))),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", LISTS.values(), ids=LISTS)
def test_lists_of_angles(tmp_path, text, encoding):
    (tmp_path / "angles.txt").write_bytes(text.encode(encoding))
    assert np.degrees(read_angles(tmp_path / "angles.txt")) == pytest.approx([-1.5, 30, 61.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no list"),
        ("1\nn/a\n3", "Line 2"),
        ("5 7\n9 2\n4 4", "2 columns"),
        ("1\n2.3.4", "Line 2"),
        ("n,angle\n1,NaN\n2,30", "Line 2"),
        ("n,angle\n1,\n2,30", "Line 2"),
        ("(60.5)\n0", "Line 1"),
        ("n,angle\n1,5\n2,30\nTotal,35", "Line 4"),
    ],
)
def test_lists_that_are_not_clear(tmp_path, text, message):
    (tmp_path / "angles.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_angles(tmp_path / "angles.txt")


def test_a_list_that_looks_like_radians_is_named(tmp_path):
    np.savetxt(tmp_path / "angles.txt", np.radians(DEGREES))
    with pytest.warns(shr.InputWarning, match="read as radians"):
        assert read_angles(tmp_path / "angles.txt") == pytest.approx(np.radians(DEGREES))
