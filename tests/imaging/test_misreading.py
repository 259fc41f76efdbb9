"""Ordinary files that are easy to misread. Each is read right, or gets a message."""

import shutil

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import shr_largescale as shr
from shr_largescale.imaging import read_scan
from shr_largescale.imaging.io.angles import read_angles

from .ome import write_planes
from .test_formats import DARKS, DATA, DEGREES, FLATS, SINOGRAM, assert_is_the_scan, folder

LEVELS = {"angles": np.radians(DEGREES), "flats": 40_100, "darks": 100}
NUMBERS = 30.0 * np.arange(1, 13)


def listed(tmp_path, head, *columns):
    rows = (" ".join(f"{value:g}" for value in row) for row in zip(*columns, strict=True))
    (tmp_path / "angles.txt").write_text("\n".join([head, *rows]), encoding="utf-8")
    return read_angles(tmp_path / "angles.txt")


@pytest.mark.parametrize(
    ("head", "unit"),
    [
        ("Winkel (Grad)", np.pi / 180),
        ("angle (degrés)", np.pi / 180),
        ("# degrees, not radians", np.pi / 180),
        ("# in degrees rather than in radians", np.pi / 180),
        ("# not degrees but radians", 1),
        ("# Radiographs of Conrad's rod\nangle", np.pi / 180),
        ("angle (mrad)", 1e-3),
        ("angle [mRad]", 1e-3),
        ("# 12 angles, in milliradians", 1e-3),
        ("Rotation stage\ntheta_µrad", 1e-6),
        ("thetaRad", 1),
        ("# detector roll 0.3 mrad", np.pi / 180),
        ("# at 20 °C, in radians", 1),
        ("# 30 to 360 mrad", 1e-3),
        ("Winkel [gon]", np.pi / 200),
    ],
)
def test_the_unit_of_a_list(tmp_path, head, unit):
    assert listed(tmp_path, head, NUMBERS) == pytest.approx(unit * NUMBERS)


@pytest.mark.parametrize("head", ["# from radians to degrees", "angle (steps)"])
def test_a_unit_that_is_not_clear_is_refused(tmp_path, head):
    with pytest.raises(ValueError, match=r"several units|in steps"):
        listed(tmp_path, head, NUMBERS)


@pytest.mark.parametrize(
    "head", ["Zeit Winkel", "radius angle in deg", "t (s)  angle (deg)", "Run time  Stage angle"]
)
def test_a_header_picks_the_column(tmp_path, head):
    counting = np.arange(12)
    assert listed(tmp_path, head, 2.7 * counting, counting) == pytest.approx(np.radians(counting))


@pytest.mark.parametrize(("count", "step"), [(12, 0.7), (180, 0.7), (40, 31.3)])
def test_angles_that_count_beside_times_are_not_guessed(tmp_path, count, step):
    with pytest.raises(ValueError, match=r"angles\.txt.*2 columns"):
        listed(tmp_path, "", np.arange(count), step * np.arange(count))


def test_two_columns_that_could_both_be_a_scan_are_named(tmp_path):
    with pytest.warns(shr.InputWarning, match="Two columns"):
        assert listed(tmp_path, "", range(360), np.arange(360) / 2)[-1] == np.radians(179.5)


def test_a_header_that_cannot_be_split_picks_no_column(tmp_path):
    with pytest.raises(ValueError, match="2 columns"):
        listed(tmp_path, "angle exposure time", range(90), 2.7 * np.arange(90))


@pytest.mark.parametrize("degrees", [NUMBERS, DEGREES, np.linspace(0, 180, 91)])
def test_a_scan_beside_the_numbers_of_its_views_is_read(tmp_path, degrees):
    assert listed(tmp_path, "", range(len(degrees)), degrees) == pytest.approx(np.radians(degrees))


def named(path, names, frames=DATA):
    for name, frame in zip(names, frames, strict=True):
        (path / name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(path / f"{name}.tif", frame)
    return path


NAMES = {
    "negative": [f"p_{3 * n}" for n in range(-12, 0)],
    "both signs": [f"p_{n:+}" for n in range(-6, 6)],
    "signs after a letter": [f"p{n}" for n in range(-6, 6)],
    "fractions": [f"p_{n / 4:g}" for n in range(12)],
    "decimal commas": [f"p_{n / 4:g}".replace(".", ",") for n in range(12)],
    "index and angle": [f"t_{n:03}_{degrees:.1f}" for n, degrees in enumerate(DEGREES)],
    "hyphens": [f"scan-2-{n}" for n in range(12)],
    "a hyphen after a bracket": [f"tooth(2)-{n + 5:04}" for n in range(12)],
    "a hyphen before a count": [f"tooth_-{n:04}" for n in range(12)],
    "hyphens and signs": [f"scan-{n}" for n in range(-6, 6)],
    "a point before the counter": [f"run1.{n}" for n in range(1, 13)],
    "times of day": [f"2024-05-01_12-{30 + n // 4}-{15 * (n % 4):02}" for n in range(12)],
}


@pytest.mark.parametrize("names", NAMES.values(), ids=NAMES)
def test_views_are_in_numerical_order(tmp_path, names):
    assert_is_the_scan(read_scan(named(tmp_path, names), **LEVELS))


@pytest.mark.parametrize(
    "name", ["scan{}_{:04}", "{1:04}_scan{0}", "scan{0}_1{0}-30-00_{1}", "scan{0}_{1}_170{0}0{1}"]
)
def test_two_scans_in_a_folder_are_refused(tmp_path, name):
    named(tmp_path, [name.format(1 + n // 6, n % 6) for n in range(12)])
    with pytest.raises(ValueError, match="several scans"):
        read_scan(tmp_path, **LEVELS)


@pytest.mark.parametrize("step", [10, 0.25])
def test_a_missing_view_is_named_whatever_the_step(tmp_path, step):
    named(tmp_path, [f"24-01-15_p_{step * (n + (n > 4)):g}" for n in range(12)])
    with pytest.warns(shr.InputWarning, match=f"gap after .*p_{4 * step:g}.tif"):
        read_scan(tmp_path, **LEVELS)


@pytest.mark.parametrize(
    ("name", "has_flats"),
    [
        ("recon/{}", False),
        ("rec_{}", False),
        ("fbp/tomo_{}", False),
        ("tuesday/{}", True),
        ("tuesday/{}", False),
    ],
)
def test_slices_are_not_taken_for_the_views(tmp_path, name, has_flats):
    folder(tmp_path, ("a_{}.tif", "flat_{}.tif")[: 1 + has_flats])
    named(tmp_path, map(name.format, range(30)), np.ones((30, 32, 32), "f4"))
    if name.startswith("tuesday") and not has_flats:
        with pytest.raises(ValueError, match="not clear which files"):
            read_scan(tmp_path, **LEVELS)
        return
    with pytest.warns(shr.InputWarning, match=f"not used.*{name[:3]}"):
        assert_is_the_scan(read_scan(tmp_path, **LEVELS))


def test_a_sample_may_be_called_a_slice(tmp_path):
    named(tmp_path, [f"bone_slice_{n}" for n in range(12)])
    named(tmp_path, [f"align_{n}" for n in range(3)], DATA[:3])
    with pytest.warns(shr.InputWarning, match="not used.*align"):
        assert_is_the_scan(read_scan(tmp_path, **LEVELS))


def test_a_grey_palette_of_16_bits_keeps_them(tmp_path):
    ramp = np.tile(np.arange(2**16, dtype="u2"), (3, 1))
    tifffile.imwrite(tmp_path / "a.tif", DATA, photometric="palette", colormap=ramp)
    assert_is_the_scan(read_scan(tmp_path / "a.tif", **LEVELS))


@pytest.mark.parametrize("compression", ["lzw", "zstd", "packbits"])
def test_compressed_views(tmp_path, compression):
    assert_is_the_scan(read_scan(folder(tmp_path, compression=compression)))


@pytest.mark.parametrize(
    "options",
    [
        {"photometric": "miniswhite"},
        # Pillow scrambles a turned grey page that it can map from the disk.
        {"extratags": [(274, "H", 1, 6)], "compression": "zlib"},
        {"compression": "jpeg"},
        {
            "photometric": "palette",
            "colormap": np.tile(257 * np.arange(256, dtype="u2")[::-1], (3, 1)),
        },
    ],
    ids=["MinIsWhite", "orientation", "JPEG", "palette"],
)
def test_views_are_as_pillow_shows_them(tmp_path, options):
    tifffile.imwrite(tmp_path / "views.tif", (DATA >> 8).astype("u1"), **options)
    scan = read_scan(tmp_path / "views.tif", angles=np.radians(DEGREES), flats=False)
    with Image.open(tmp_path / "views.tif") as image:
        image.seek(5)
        expected = np.asarray(ImageOps.exif_transpose(image).convert("L"))
    np.testing.assert_allclose(scan.sinogram[5], expected, atol=1)


def test_ome_with_one_plane_in_each_file(tmp_path):
    paths = write_planes(tmp_path, DATA)
    assert_is_the_scan(read_scan(tmp_path, **LEVELS))
    assert_is_the_scan(read_scan(paths[3], **LEVELS))
    paths[5].unlink()
    with pytest.raises(ValueError, match="1 of its 12 planes"):
        read_scan(paths[3], **LEVELS)


def test_ome_with_two_series(tmp_path):
    with tifffile.TiffWriter(tmp_path / "scan.ome.tif") as file:
        for stack, size in ((FLATS, 1), (DATA, 2)):
            file.write(stack, photometric="minisblack", metadata={"PhysicalSizeX": size})
    with pytest.warns(shr.InputWarning, match="2 series"):
        scan = read_scan(tmp_path / "scan.ome.tif", **LEVELS)
    assert_is_the_scan(scan)
    assert scan.pixel_size == pytest.approx(2e-6)


def test_a_real_nikon_folder(tmp_path, scan):
    for file in scan("nikon_lego").iterdir():
        shutil.copy(file, tmp_path)
    tifffile.imwrite(tmp_path / "first", DATA[0])
    for number in range(1, 1572):
        (tmp_path / f"Lego_alignment test_1_{number:04}.tif").hardlink_to(tmp_path / "first")
    with pytest.warns(shr.InputWarning, match="ObjectOffsetX.*ObjectRoll.*DetectorPixelsX = 1000"):
        lego = read_scan(tmp_path)
    assert (lego.cone, lego.source_distance) == (True, pytest.approx(679.5143 / 0.4))
    # CIL's angles are −InitialAngle − n·AngularStep, and half a turn that only turns the picture.
    assert np.degrees(lego.angles) == pytest.approx(-40.206 - 0.22996 * np.arange(1570), abs=0.1)


def nikon(path, name="part.xtekct", **changes):
    named(path, [f"part_{n}" for n in range(12)], DATA - 100)
    settings = {"Name": "part", "SrcToObject": 10, "SrcToDetector": 40, "DetectorPixelSizeX": 0.2}
    settings |= {"Projections": 12, "InitialAngle": 60, "AngularStep": -15, "WhiteLevel": 40_000}
    lines = (f"{key}={value}" for key, value in (settings | changes).items())
    (path / name).write_text("\n".join(["[XTekCT]", *lines]))
    return path


@pytest.mark.parametrize(
    "key", ["CentreOfRotationTop", "DetectorOffsetX", "RegionStartY", "CoefX2", "CoefX1"]
)
def test_nikons_settings_that_are_not_applied_are_named(tmp_path, key):
    with pytest.warns(shr.InputWarning, match=f"{key} = 3"):
        assert_is_the_scan(read_scan(nikon(tmp_path, **{key: 3})))


def test_a_real_nikon_header_that_sets_nothing_does_not_warn(tmp_path, scan):
    text = scan("radiogram.xtekct").read_text().replace("=3142", "=12")
    text = text.replace("PixelsX=2000", "PixelsX=32").replace("PixelsY=2000", "PixelsY=10")
    (tmp_path / "a.xtekct").write_text(text)
    named(tmp_path, [f"SNO20160626_R20_00_025Cu_{n:04}" for n in range(12)])
    assert read_scan(tmp_path).source_distance == pytest.approx(1127.464 / 0.2)


def test_nikon_files_of_different_scans_are_refused(tmp_path):
    nikon(nikon(tmp_path), "part_01.xtekct", SrcToObject=11)
    with pytest.raises(ValueError, match="differ in SrcToObject"):
        read_scan(tmp_path)


def nxtomo(path, flip=(), **datasets):
    """A dataset is a value, or a value and its attributes."""
    with h5py.File(path / "scan.nx", "w") as file:
        entry = file.create_group("entry")
        entry["instrument/detector/data"] = np.flip(np.concatenate([DARKS, FLATS, DATA]), flip)
        entry["instrument/detector/image_key"] = [2] * 3 + [1] * 3 + [0] * 12
        entry["sample/rotation_angle"] = np.r_[[0] * 6, DEGREES]
        for name, value in ({"x_pixel_size": (1, {"units": "um"})} | datasets).items():
            place = "sample" if "translation" in name else "instrument/detector"
            place += "/transformations" * (len(name) == 2)
            value, attributes = value if isinstance(value, tuple) else (value, {})
            entry.create_dataset(f"{place}/{name}", data=value).attrs.update(attributes)
    return path / "scan.nx"


def turn(degrees, *vector):
    return degrees, {"transformation_type": "rotation", "units": "deg", "vector": vector}


@pytest.mark.parametrize(
    ("flip", "datasets"),
    [
        ((2,), {"x_flipped": True, "y_flipped": False}),
        ((1,), {"y_flipped": "True"}),
        ((2,), {"x_flipped": True, "ry": turn(180, 0, 1, 0)}),
        ((1, 2), {"rz": turn(-180, 0, 0, 1)}),
        ((), {"rx": turn(0, 1, 0, 0), "x_translation": (np.r_[0, 0, 0, 9, 9, 9, [2] * 12], {})}),
    ],
    ids=["x", "y", "both forms", "upside down", "moved only for the flats"],
)
def test_nxtomos_flips_are_applied(tmp_path, flip, datasets):
    scan = read_scan(nxtomo(tmp_path, flip, **datasets))
    assert_is_the_scan(scan)
    np.testing.assert_allclose(scan.sinogram[2, 1::4, 3:20:5], SINOGRAM[2, 1::4, 3:20:5], atol=2e-4)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("kind", "axis"), [("lr", 2), ("ud", 1)])
def test_the_flips_that_nxtomo_itself_writes(tmp_path, kind, axis):
    from nxtomo import NXtomo

    tomo = NXtomo()
    tomo.instrument.detector.data = np.flip(DATA, axis)
    tomo.instrument.detector.image_key_control = [0] * 12
    getattr(tomo.instrument.detector, f"set_transformation_from_{kind}_flipped")(True)
    tomo.save(str(tmp_path / "scan.nx"), "entry")
    assert_is_the_scan(read_scan(tmp_path / "scan.nx", **LEVELS))


@pytest.mark.parametrize(
    ("datasets", "words"),
    [
        ({"z_translation": (np.arange(18), {"units": "um"})}, "z_translation"),
        ({"rz": turn(2, 0, 0, 1)}, "rz = 2°"),
        ({"tx": (3, {"transformation_type": "translation", "vector": (1, 0, 0)})}, "tx"),
        ({"x_rotation_axis_pixel_position": 4.5}, "position = 4.5"),
        ({"y_pixel_size": (2, {"units": "um"})}, "not square"),
    ],
)
def test_nxtomos_geometry_that_is_not_applied_is_named(tmp_path, datasets, words):
    with pytest.warns(shr.InputWarning, match=words):
        assert_is_the_scan(read_scan(nxtomo(tmp_path, **datasets)))


def test_pixels_that_are_not_square_are_named_in_every_format(tmp_path):
    stack, series, exchange = (tmp_path / name for name in ("a.tif", "a.mrc", "a.h5"))
    tifffile.imwrite(stack, DATA, imagej=True, resolution=(2, 1), metadata={"unit": "um"})
    mrcfile.write(series, DATA, voxel_size=(1, 2, 1))
    with h5py.File(exchange, "w") as file:
        file["exchange/data"] = DATA
        for axis, size in (("x", 1e-6), ("y", 2e-6)):
            file[f"measurement/instrument/detector/actual_pixel_size_{axis}"] = size
    for path in (stack, series, exchange, nikon(tmp_path, DetectorPixelSizeY=0.4)):
        with pytest.warns(shr.InputWarning, match="2 times as high as wide"):
            read_scan(path, **LEVELS)


@pytest.mark.parametrize(
    ("is_stamped", "is_signed"), [(False, False), (False, True), (True, False), (True, True)]
)
def test_mrc_bytes_are_as_imod_reads_them(tmp_path, is_stamped, is_signed):
    values = (DATA // 170).astype("u1")
    stored = values.astype(int) - 128 * is_signed
    with mrcfile.new(tmp_path / "a.mrc") as file:
        file.set_data(stored.astype("i1"))
        # With IMOD's stamp, the range does not count.
        file.header.dmin, file.header.dmax = (-1, 1) if is_stamped else (stored.min(), stored.max())
    if is_stamped:
        with open(tmp_path / "a.mrc", "r+b") as stream:
            stream.seek(152)
            stream.write(np.array([1146047817, is_signed], "<i4").tobytes())
    scan = read_scan(tmp_path / "a.mrc", angles=np.radians(DEGREES), flats=False)
    np.testing.assert_array_equal(scan.sinogram, values)


def mdoc(path, degrees, title="SerialEM"):
    mrcfile.write(path.parent / "series.mrc", DATA, overwrite=True)
    sections = (
        f"[ZValue = {n}]\nTiltAngle = {a}\nRotationAngle = 86" for n, a in enumerate(degrees)
    )
    path.write_text("\r\n\r\n".join([f"PixelSpacing = 2\n[T = {title}: 1]", *sections]))
    return read_scan(path.parent / "series.mrc", flats=40_100, darks=100)


@pytest.mark.parametrize("name", ["series.mrc.mdoc", "series.mdoc"])
def test_angles_in_an_mdoc(tmp_path, name):
    as_taken = DEGREES[np.argsort(abs(DEGREES))]
    assert_is_the_scan(mdoc(tmp_path / name, as_taken), degrees=as_taken)
    with pytest.warns(shr.InputWarning, match="rising angle"):
        assert_is_the_scan(mdoc(tmp_path / name, as_taken, "Tomography"))
