"""An OME-TIFF with one plane in each file, as the specification lays it out."""

import tifffile


def write_planes(folder, stack):
    """Write the files, each with the metadata of all, and return their paths."""
    count, rows, columns = stack.shape
    names = [f"plane_z{n}.ome.tif" for n in range(count)]
    keys = [f"urn:uuid:00000000-0000-0000-0000-{n:012}" for n in range(count)]
    planes = "".join(
        f'<TiffData FirstZ="{n}" IFD="0" PlaneCount="1"><UUID FileName="{names[n]}">{keys[n]}'
        "</UUID></TiffData>"
        for n in range(count)
    )
    kind = {"f": "float", "u": "uint16"}[stack.dtype.kind]
    for name, key, plane in zip(names, keys, stack, strict=True):
        xml = (
            '<?xml version="1.0" encoding="UTF-8"?>'
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{key}">'
            f'<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="{kind}" '
            f'SizeX="{columns}" SizeY="{rows}" SizeZ="{count}" SizeC="1" SizeT="1">'
            f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(folder / name, plane, description=xml, metadata=None, ome=False)
    return [folder / name for name in names]
