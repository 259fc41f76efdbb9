"""The files that deblur reads and writes. Pillow, tifffile and astropy are the references."""

import json
import os
from pathlib import Path

import h5py
import imagecodecs
import numpy as np
import pytest
import scipy.ndimage
import tifffile
import zarr
from astropy.io import fits
from PIL import Image, ImageOps, PngImagePlugin

from shr_largescale.command import actions
from shr_largescale.command.picture_files import read_picture
from shr_largescale.imaging.deblurring.deblurred import Deblurred

from ..imaging.ome import write_planes

RNG = np.random.default_rng(0)
RGB = scipy.ndimage.gaussian_filter(RNG.uniform(-999, 1255, (12, 16, 3)), (2, 2, 0))
RGB = RGB.clip(0, 255).astype("u1")
GREY = RGB[..., 0]
DEEP = RNG.integers(0, 2**16, (12, 16, 3), "u2")
PSF = np.outer([1, 4, 1], [1, 2, 6, 2, 1]) / 72


@pytest.fixture
def calls(shell, monkeypatch):
    """Make deblur return its image, so that an output can be held to its input. List its calls."""
    made = []

    def unchanged(image, psf, out, **options):
        made.append(options | {"image": image, "psf": psf})
        out[...] = image
        numbers = dict.fromkeys(["alpha", "x_error_bound", "iterations", "norm", "eta"], 1)
        state = {"converged": True, "status": "converged", "guaranteed": False, "at_limit": None}
        return Deblurred(x=out, psf=psf, rule=None, **numbers, **state)

    monkeypatch.setattr(actions.deblurring, "deblur", unchanged)
    return made


def by_pillow(mode, **options):
    return lambda path: Image.fromarray(RGB).convert(mode).save(path, **options)


def by_tifffile(values, **options):
    return lambda path: tifffile.imwrite(path, values, **options)


TIFFS = {
    "palette": by_pillow("P"),
    "CMYK": by_pillow("CMYK"),
    "CMYK with black": by_tifffile(np.dstack([RGB, GREY[::-1]]), photometric="separated"),
    "one bit": by_pillow("1"),
    "RGBA": by_pillow("RGBA"),
    "LZW": by_pillow("RGB", compression="tiff_lzw"),
    "JPEG": by_tifffile(RGB, compression="jpeg"),
    "zstd": by_tifffile(GREY, compression="zstd"),
    "MinIsWhite": by_tifffile(GREY, photometric="miniswhite"),
    "planar": by_tifffile(np.moveaxis(RGB, -1, 0), photometric="rgb", planarconfig="separate"),
} | {f"orientation {n}": by_tifffile(RGB, extratags=[(274, "H", 1, n)]) for n in range(2, 9)}


@pytest.mark.parametrize("write", TIFFS.values(), ids=TIFFS)
def test_a_tiff_comes_back_as_pillow_shows_it(shell, calls, write):
    write("in.tif")
    assert not shell("deblur in.tif out.png --psf disc")[0]
    with Image.open("in.tif") as given, Image.open("out.png") as written:
        expected = np.asarray(ImageOps.exif_transpose(given).convert("RGB"), int)
        assert abs(np.asarray(written.convert("RGB")) - expected).max() <= 1


def test_a_turned_jpeg_is_upright_in_every_output(shell, calls):
    exif = Image.Exif()
    exif.update({274: 6, 271: "maker"})
    Image.fromarray(GREY).save("in.jpg", exif=exif)
    assert not shell("deblur in.jpg out.tif --psf disc")[0]
    assert not shell("deblur in.jpg out.png --psf disc")[0]
    with Image.open("in.jpg") as given, Image.open("out.png") as written:
        expected = np.asarray(ImageOps.exif_transpose(given))
        np.testing.assert_array_equal(ImageOps.exif_transpose(written), expected)
        assert written.getexif()[271] == "maker"
    np.testing.assert_allclose(tifffile.imread("out.tif"), expected, atol=0.01)


def test_imagejs_lookup_table_is_not_a_palette(scan):
    path = scan("confocal_grid.tif")
    picture = read_picture(path)
    np.testing.assert_array_equal(picture.values, tifffile.imread(path))
    assert picture.steps["Z"] == pytest.approx(0.125e-6)


@pytest.mark.parametrize("source", ["in.png", "in.tif"])
def test_sixteen_bits_of_colour_come_back(shell, calls, source):
    Path("in.png").write_bytes(imagecodecs.png_encode(DEEP))
    tifffile.imwrite("in.tif", DEEP)
    for output in ("out.png", "out.tif --keep-rgb", "out.ome.tif --keep-rgb"):
        assert shell(f"deblur {source} {output} --psf disc")[::2] == (0, "")
        values = imagecodecs.imread(output.split()[0])
        assert values.dtype == np.uint16
        np.testing.assert_array_equal(values, DEEP)
    with Image.open("out.png") as image:
        assert json.loads(image.text["shr_largescale"])["settings"]["psf"] == "disc"


@pytest.mark.parametrize("gamma", [None, 2.0])
def test_a_psf_in_a_png_is_linear_unless_it_says_otherwise(shell, calls, gamma):
    chunks = PngImagePlugin.PngInfo()
    if gamma:
        chunks.add(b"gAMA", round(1e5 / gamma).to_bytes(4))
    stored = 65535 * (PSF / PSF.max()) ** (1 / (gamma or 1))
    Image.fromarray(stored.round().astype("u2")).save("psf.png", pnginfo=chunks)
    Image.fromarray(GREY).save("in.png")
    assert not shell("deblur in.png out.png --psf psf.png")[0]
    np.testing.assert_allclose(calls[0]["psf"], PSF, rtol=1e-3)


def test_fits_keeps_its_values_and_its_header(shell, calls):
    values = 70_000 * RNG.random((12, 16))
    image = fits.ImageHDU(values.copy(), fits.Header({"CRVAL1": 12.5, "BUNIT": "Jy"}), "SCI")
    image.scale("int16", bscale=2, bzero=40_000)
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(values[:4], name="ERR"), image]).writeto(
        "in.fits"
    )
    fits.writeto("psf.fits", PSF)
    assert shell("deblur in.fits out.fits --psf psf.fits")[::2] == (0, "")
    np.testing.assert_allclose(calls[0]["psf"], PSF)
    with fits.open("out.fits") as file:
        file.verify("exception")
        np.testing.assert_allclose(file[0].data, values, atol=1.01)
        assert (file[0].header["CRVAL1"], file[0].header["BUNIT"]) == (12.5, "Jy")
        assert json.loads(file[0].header["SHR"])["result"]["alpha"] == 1


def test_a_real_fits_frame_is_deblurred_in_its_own_units(shell, scan):
    fits.writeto("psf.fits", PSF)
    assert not shell(f"deblur {scan('jwst.fits')} out.fits --psf psf.fits --alpha 1 --rtol 0.1")[0]
    given, sharp = fits.getdata(scan("jwst.fits")), fits.getdata("out.fits")
    assert sharp.max() > given.max() > 8000
    assert sharp.sum() == pytest.approx(given.sum(), rel=0.02)


FILM = RNG.random((2, 5, 12, 16), "f4")
STEPS = {"T": 90, "Z": 0.3, "Y": 0.25, "X": 0.1}
OME = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 250, "PhysicalSizeYUnit": "nm", "PhysicalSizeZ": 0.3}
OME |= {"axes": "TZYX", "TimeIncrement": 1.5, "TimeIncrementUnit": "min"}
IMAGEJ = {"axes": "TZYX", "unit": "um", "spacing": 0.3, "finterval": 90}


def stated_steps(name):
    if name.endswith(".ome.tif"):
        pixels = tifffile.xml2dict(tifffile.tiffcomment(name))["OME"]["Image"]["Pixels"]
        return [pixels["TimeIncrement"], *(pixels[f"PhysicalSize{axis}"] for axis in "ZYX")]
    if name.endswith(".tif"):
        with tifffile.TiffFile(name) as file:
            metadata, (x, y) = file.imagej_metadata, file.pages[0].resolution
        return [metadata["finterval"], metadata["spacing"], 1 / y, 1 / x]
    if name.endswith(".h5"):
        with h5py.File(name) as file:
            return [file["data"].attrs["time_step_s"], *file["data"].attrs["element_size_um"]]
    if name.endswith(".fits"):
        return [fits.getval(name, f"CDELT{n}") for n in (4, 3, 2, 1)]
    (level,) = zarr.open_group(name, mode="r").attrs["multiscales"][0]["datasets"]
    return level["coordinateTransformations"][0]["scale"]


@pytest.mark.parametrize("suffix", ["tif", "ome.tif", "h5", "zarr", "fits"])
@pytest.mark.parametrize(
    "options",
    [{"ome": True, "metadata": OME}, {"imagej": True, "metadata": IMAGEJ, "resolution": (10, 4)}],
    ids=["OME", "ImageJ"],
)
def test_every_step_is_kept(shell, calls, options, suffix):
    tifffile.imwrite("in.tif", FILM, **options)
    assert not shell(f"deblur in.tif out.{suffix} --psf disc")[0]
    assert stated_steps(f"out.{suffix}") == pytest.approx(list(STEPS.values()))


def write_ome(name, values, axes):
    tifffile.imwrite(name, values, ome=True, photometric="minisblack", metadata={"axes": axes})


def test_a_psf_blurs_along_depth_wherever_that_axis_is(shell, calls):
    write_ome("in.tif", FILM.swapaxes(0, 1), "ZTYX")
    write_ome("psf.tif", np.stack([PSF, 2 * PSF, PSF]), "ZYX")
    assert not shell("deblur in.tif out.h5 --psf psf.tif")[0]
    np.testing.assert_array_equal(calls[0]["image"], FILM)
    with h5py.File("out.h5") as file:
        np.testing.assert_array_equal(file["data"], FILM.swapaxes(0, 1))


def test_each_channel_of_a_film_gets_its_own_psf(shell):
    psfs = np.stack([[0.2 * each, each, 0.2 * each] for each in (PSF, PSF[:, ::-1] ** 2)])
    psfs /= psfs.sum(axis=(1, 2, 3), keepdims=True)
    sharp = np.zeros((2, 2, 7, 12, 16))
    sharp[0, :, 3, 5, 7] = sharp[1, :, 3, 6, 9] = 1
    blurred = [
        [scipy.ndimage.convolve(*pair) for pair in zip(each, psfs, strict=True)] for each in sharp
    ]
    write_ome("in.tif", np.float32(blurred), "TCZYX")
    write_ome("psf.tif", psfs.swapaxes(0, 1), "ZCYX")
    assert not shell("deblur in.tif out.h5 --psf psf.tif --alpha 1e-4 --least 0 --rtol 0.03")[0]
    with h5py.File("out.h5") as file:
        np.testing.assert_allclose(file["data"], sharp, atol=0.1)


@pytest.mark.parametrize(
    ("image", "psf", "words"),
    [("TYX", "ZYX", "no depth"), ("ZYX", "TYX", "no time"), ("CYX", "CYX", "are 3 and 5")],
)
def test_axes_that_do_not_match_are_refused(shell, calls, image, psf, words):
    write_ome("in.tif", FILM[0], image)
    write_ome("psf.tif", np.stack([PSF] * 3), psf)
    code, _, message = shell("deblur in.tif out.tif --psf psf.tif")
    assert (code, words in message, calls) == (1, True, [])


def test_a_psf_of_three_planes_is_not_taken_for_a_photograph(shell, calls):
    """So tifffile stores it by default."""
    psf = np.stack([PSF, 2 * PSF, PSF]) / 4
    tifffile.imwrite("psf.tif", psf, photometric="rgb", planarconfig="separate")
    tifffile.imwrite("in.tif", FILM[0])
    assert not shell("deblur in.tif out.tif --psf psf.tif")[0]
    np.testing.assert_allclose(calls[0]["psf"], psf)


def test_two_series(shell, calls):
    with tifffile.TiffWriter("in.ome.tif") as file:
        for stack in FILM:
            file.write(stack, metadata={"axes": "ZYX"})
    assert "--input-series" in shell("deblur in.ome.tif a.tif --psf disc")[2]
    assert shell("deblur in.ome.tif b.tif --psf disc --input-series 1")[::2] == (0, "")
    np.testing.assert_array_equal([tifffile.imread("a.tif"), tifffile.imread("b.tif")], FILM)


def test_one_plane_in_each_file(shell, calls):
    names = write_planes(Path(), FILM[0])
    assert not shell(f"deblur {names[2]} out.tif --psf disc")[0]
    np.testing.assert_array_equal(tifffile.imread("out.tif"), FILM[0])
    assert "is the input" in shell(f"deblur {names[2]} {names[0]} --psf disc --overwrite")[2]
    names[1].unlink()
    assert "1 of its 5 planes" in shell(f"deblur {names[2]} other.tif --psf disc")[2]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("stack.tif out.png", "cannot hold"),
        ("wide.tif out.jpg", "at most 65,500"),
        ("stack.tif out.tif --keep-rgb", "one RGB image"),
        (f"stack.tif {'a' * 248}.tif", "too long"),
        ("stack.tif locked/out.tif", "cannot be written"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_written_is_refused_before_the_solve(shell, calls, monkeypatch, line, words):
    tifffile.imwrite("stack.tif", FILM[0])
    tifffile.imwrite("wide.tif", np.zeros((2, 70_000), "u1"))
    Path("locked").mkdir()
    # The tests may run as root, whom no permission stops.
    monkeypatch.setattr(os, "access", lambda path, mode: Path(path).name != "locked")
    code, _, message = shell(f"deblur {line} --psf disc")
    assert (code, words in message, calls) == (1, True, [])
