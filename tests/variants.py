"""One volume, saved in each of the ways that people have it. A pytest plugin.

Each writer is `function(data, affine, folder) -> path`. `data` is 3D with whole numbers from 0 to 32767, which every
form holds exactly, and `affine` has no shear. The file that it writes into `folder` has the same brain at the same
place in the world, though its axes may be in another order. The forms in `CHANGED` say how they depart from that.
"""

import gzip
import zlib
from functools import partial

import nibabel as nib
import numpy as np
import pytest
from nibabel.orientations import axcodes2ornt, inv_ornt_aff, io_orientation, ornt_transform

LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
CHANGED = {
    "far_origin": "moved",
    "analyze": "moved",  # Analyze without SPM's .mat has no place for a rotation or for an origin between voxels.
    "intensity_tiny": "scaled",
    "intensity_huge": "scaled",
}


def reoriented(data, affine, codes):
    change = ornt_transform(io_orientation(affine), axcodes2ornt(codes))
    return nib.apply_orientation(data, change), affine @ inv_ornt_aff(change, data.shape)


def nifti(data, affine, folder, name="scan.nii.gz", dtype="i2", kind=nib.Nifti1Image, endian="<", edit=None):
    header = kind.header_class(endianness=endian)
    header.set_data_dtype(dtype)
    image = kind(data.astype(dtype), affine, header)
    image.set_sform(affine, 1)
    image.set_qform(None)
    if edit:
        edit(image)
    image.to_filename(folder / name)
    return folder / name


def renamed(write, name):
    """`write`, then another name for the same bytes."""
    return lambda data, affine, folder: write(data, affine, folder).rename(folder / name)


def upper_case(write):
    def wrapped(data, affine, folder):
        path = write(data, affine, folder)
        for file in list(folder.glob(f"{path.stem}.*")):
            file.rename(file.with_suffix(file.suffix.upper()))
        return path.with_suffix(path.suffix.upper())

    return wrapped


def qform_only(image):
    image.set_qform(image.affine, 1)
    image.header.set_sform(np.eye(4), 0)


def other_qform(image):
    image.header.set_qform(nib.affines.from_matvec(np.eye(3), [9, 0, 0]) @ image.affine, 1)


def in_unit(unit, factor):
    def write(data, affine, folder):
        scaled = np.diag([factor, factor, factor, 1]) @ affine
        return nifti(data, scaled, folder, edit=lambda image: image.header.set_xyzt_units(unit))

    return write


def sloped(data, affine, folder):
    return nifti(data - 100.0, affine, folder, edit=lambda image: image.header.set_slope_inter(1, 100))


def halved(data, affine, folder):
    return nifti(data * 2.0, affine, folder, dtype="u2", edit=lambda image: image.header.set_slope_inter(0.5, 0))


def mgh(data, affine, folder, name="scan.mgz"):
    nib.MGHImage(data.astype(np.float32), affine).to_filename(folder / name)
    return folder / name


def analyze(data, affine, folder, spm=False):
    if not spm:
        data, affine = reoriented(data, affine, "LAS")
    (nib.Spm2AnalyzeImage if spm else nib.AnalyzeImage)(data.astype("i2"), affine).to_filename(folder / "scan.hdr")
    return folder / "scan.hdr"


def minc_axes(affine):
    """Name, step, start and direction cosines of each axis."""
    worlds = io_orientation(affine)
    steps = nib.affines.voxel_sizes(affine) * worlds[:, 1]
    cosines = affine[:3, :3] / steps
    starts = np.linalg.solve(cosines, affine[:3, 3])
    return [("xyz"[int(worlds[i, 0])] + "space", steps[i], starts[i], cosines[:, i]) for i in range(3)]


def minc1(data, affine, folder):
    from scipy.io import netcdf_file

    axes = minc_axes(affine)
    with netcdf_file(folder / "scan.mnc", "w") as file:
        for (name, step, start, cosines), side in zip(axes, data.shape, strict=True):
            file.createDimension(name, side)
            axis = file.createVariable(name, "i", ())
            axis.spacing, axis.step, axis.start, axis.direction_cosines = b"regular__", step, start, cosines
        image = file.createVariable("image", "h", [name for name, *_ in axes])
        image[:] = data - 100
        image.signtype, image.valid_range = b"signed__", np.array([-100.0, 32667.0])
        for name, value in (("image-min", 0), ("image-max", 32767)):
            file.createVariable(name, "d", [axes[0][0]])[:] = value
    return folder / "scan.mnc"


def minc2(data, affine, folder):
    import h5py

    axes = minc_axes(affine)
    with h5py.File(folder / "scan.mnc", "w") as file:
        for (name, step, start, cosines), side in zip(axes, data.shape, strict=True):
            file.create_dataset(f"minc-2.0/dimensions/{name}", data=0).attrs.update(
                spacing=np.bytes_("regular__"), step=step, start=start, direction_cosines=cosines, length=side
            )
        image = file.create_dataset("minc-2.0/image/0/image", data=data.astype("f4"), compression="gzip")
        image.attrs["dimorder"] = np.bytes_(",".join(name for name, *_ in axes))
        file["minc-2.0/image/0/image-min"], file["minc-2.0/image/0/image-max"] = 0.0, float(data.max())
    return folder / "scan.mnc"


def gzipped(write):
    def wrapped(data, affine, folder):
        path = write(data, affine, folder)
        packed = path.with_name(path.name + ".gz")
        packed.write_bytes(gzip.compress(path.read_bytes(), 1))
        path.unlink()
        return packed

    return wrapped


def nrrd(data, affine, folder, name="scan.nrrd", space="left-posterior-superior", unit="mm", encoding="gzip"):
    import nrrd as pynrrd

    world = (affine if space == "RAS" else LPS @ affine)[:3] / {"mm": 1, "m": 1000}[unit]
    header = {"space": space, "space directions": world[:, :3].T, "space origin": world[:, 3], "encoding": encoding}
    pynrrd.write(str(folder / name), data.astype("i2"), header | {"space units": [unit] * 3}, compression_level=1)
    return folder / name


def metaimage(data, affine, folder, name="scan.mha", compressed=False, dtype="<i2"):
    spacing, world = nib.affines.voxel_sizes(affine), (LPS @ affine)[:3]
    content = data.astype(dtype).tobytes(order="F")
    content = zlib.compress(content, 1) if compressed else content
    attached = name.endswith(".mha")
    fields = {
        "ObjectType": ["Image"],
        "NDims": [3],
        "BinaryData": [True],
        "BinaryDataByteOrderMSB": [dtype[0] == ">"],
        "CompressedData": [compressed],
        "CompressedDataSize": [len(content)],
        "TransformMatrix": (world[:, :3] / spacing).T.ravel(),
        "Offset": world[:, 3],
        "ElementSpacing": spacing,
        "DimSize": data.shape,
        "ElementType": ["MET_SHORT"],
        "ElementDataFile": ["LOCAL" if attached else "scan é.raw"],
    }
    header = "".join(f"{key} = {' '.join(map(str, values))}\n" for key, values in fields.items()).encode()
    (folder / name).write_bytes(header + content if attached else header)
    if not attached:
        (folder / "scan é.raw").write_bytes(content)
    return folder / name


def item(**elements):
    from pydicom import Dataset

    dataset = Dataset()
    dataset.update(elements)
    return dataset


def decimals(values):
    return [f"{value:.6f}" for value in values]


def set_pixels(dataset, frames, syntax):
    """`frames` is (frames, rows, columns) of int16."""
    import imagecodecs
    from pydicom import encaps, uid

    encoders = {
        "JPEGLosslessSV1": lambda frame: imagecodecs.jpeg8_encode(frame.view("u2"), lossless=True, bitspersample=16),
        "JPEGLSLossless": lambda frame: imagecodecs.jpegls_encode(frame.view("u2")),
        "JPEG2000Lossless": lambda frame: imagecodecs.jpeg2k_encode(frame, codecformat="J2K", reversible=True),
    }
    frames = np.ascontiguousarray(frames, "i2")
    dataset.add_new("PixelData", "OW", frames.astype(">i2" if "Big" in syntax else "<i2").tobytes())
    if syntax == "RLELossless":
        dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        dataset.compress(uid.RLELossless)
    elif syntax in encoders:
        dataset.add_new("PixelData", "OB", encaps.encapsulate([bytes(encoders[syntax](frame)) for frame in frames]))
        dataset["PixelData"].is_undefined_length = True
    dataset.file_meta.TransferSyntaxUID = getattr(uid, syntax)


def dicom(data, affine, folder, syntax="ExplicitVRLittleEndian", enhanced=False, rescale=False, series=1, **elements):
    """A series in `folder / "dicom"`, whose file names and instance numbers say nothing of the slices' order."""
    from pydicom import FileMetaDataset, uid

    folder = folder / "dicom"
    folder.mkdir(parents=True, exist_ok=True)
    world, spacing = (LPS @ affine)[:3], nib.affines.voxel_sizes(affine)
    order = np.random.default_rng(series).permutation(data.shape[2])
    offsets = 50 * (order % 3) * rescale  # Differs from slice to slice, and makes stored values negative.
    frames = data.T[order] - offsets[:, None, None]
    plane = {"ImageOrientationPatient": decimals((world[:, :2] / spacing[:2]).T.ravel())}
    measures = {"PixelSpacing": decimals(spacing[1::-1]), "SliceThickness": f"{spacing[2]:.6f}"}
    places = [{"ImagePositionPatient": decimals(world @ [0, 0, k, 1])} for k in order]
    scales = [{"RescaleSlope": 1, "RescaleIntercept": int(offset)} for offset in offsets]

    def save(number, pixels, **own):
        dataset = item(
            SOPClassUID=uid.EnhancedMRImageStorage if enhanced else uid.MRImageStorage,
            SOPInstanceUID=f"2.25.1.{series}.{number}",
            StudyInstanceUID="2.25.1",
            SeriesInstanceUID=f"2.25.1.{series}",
            SeriesNumber=series,
            InstanceNumber=number + 1,
            SeriesDescription="t1_mprage",
            PatientID="one",
            Modality="MR",
            ImageType=["ORIGINAL", "PRIMARY", "M"],
            PhotometricInterpretation="MONOCHROME2",
            **{"Rows": data.shape[1], "Columns": data.shape[0], "SamplesPerPixel": 1},
            **{"BitsAllocated": 16, "BitsStored": 16, "HighBit": 15, "PixelRepresentation": 1},
        )
        dataset.update(own | elements)
        dataset.file_meta = FileMetaDataset()
        set_pixels(dataset, pixels, syntax)
        dataset.save_as(folder / f"IM{series}_{number:04}", enforce_file_format=True)

    if not enhanced:
        for number, frame in enumerate(frames):
            save(number, frame[None], **plane, **measures, **places[number], **scales[number])
        return folder
    shared = item(PlaneOrientationSequence=[item(**plane)], PixelMeasuresSequence=[item(**measures)])
    each = [
        item(PlanePositionSequence=[item(**place)], PixelValueTransformationSequence=[item(**scale)])
        for place, scale in zip(places, scales, strict=True)
    ]
    save(
        0,
        frames,
        NumberOfFrames=len(each),
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=each,
    )
    return folder


def dicom_study(data, affine, folder):
    dicom(data[:, :, :3], affine, folder, series=1, SeriesDescription="localizer")
    dicom(data[::-1], affine, folder, series=2, SeriesDescription="t2_tse_tra")
    return dicom(data, affine, folder, series=3)


def dicom_without_preamble(data, affine, folder):
    folder = dicom(data, affine, folder, syntax="ImplicitVRLittleEndian")
    for file in folder.iterdir():
        content = file.read_bytes()
        file.write_bytes(content[144 + int.from_bytes(content[140:144], "little") :])
    return folder


VARIANTS = {
    "nifti": nifti,
    "nifti_uncompressed": partial(nifti, name="scan.nii"),
    "nifti_2": partial(nifti, kind=nib.Nifti2Image),
    "nifti_pair": partial(nifti, name="scan.hdr", kind=nib.Nifti1Pair),
    "nifti_2_pair_compressed": partial(nifti, name="scan.img.gz", kind=nib.Nifti2Pair),
    "nifti_packed_but_named_nii": renamed(nifti, "scan.nii"),
    "nifti_unpacked_but_named_gz": renamed(partial(nifti, name="scan.nii"), "scan.nii.gz"),
    "upper_case_nifti": renamed(nifti, "SCAN.NII.GZ"),
    "mixed_case_nifti": renamed(nifti, "scan.Nii.gZ"),
    "upper_case_pair": upper_case(partial(nifti, name="scan.img", kind=nib.Nifti1Pair)),
    "upper_case_mgz": upper_case(mgh),
    "awkward_name": renamed(nifti, "@Zoë's scan, $HOME =1.nii.gz"),
    "axes_lps": lambda data, affine, folder: nifti(*reoriented(data, affine, "LPS"), folder),
    "axes_sagittal": lambda data, affine, folder: nifti(*reoriented(data, affine, "PIL"), folder),
    "axes_coronal": lambda data, affine, folder: nifti(*reoriented(data, affine, "LIA"), folder),
    "far_origin": lambda data, affine, folder: nifti(
        data, nib.affines.from_matvec(np.eye(3), [900, -1500, 2000]) @ affine, folder
    ),
    "qform_only": partial(nifti, edit=qform_only),
    "qform_differs": partial(nifti, edit=other_qform),
    "metres": in_unit("meter", 1e-3),
    "microns": in_unit("micron", 1e3),
    "metres_in_name_only": in_unit("meter", 1),
    "fourth_axis": lambda data, affine, folder: nifti(data[..., None], affine, folder),
    "fifth_axis": lambda data, affine, folder: nifti(data[..., None, None], affine, folder),
    **{np.dtype(dtype).name: partial(nifti, dtype=dtype) for dtype in ("u2", "i4", "u4", "i8", "f4", "f8")},
    "big_endian": partial(nifti, endian=">"),
    "intercept": sloped,
    "slope": halved,
    "intensity_tiny": lambda data, affine, folder: nifti(data * 1e-9, affine, folder, dtype="f4"),
    "intensity_huge": lambda data, affine, folder: nifti(data * 1e9, affine, folder, dtype="f4"),
    "nan_background": lambda data, affine, folder: nifti(np.where(data, data, np.nan), affine, folder, dtype="f4"),
    "inf_background": lambda data, affine, folder: nifti(np.where(data, data, -np.inf), affine, folder, dtype="f4"),
    "mgz": mgh,
    "mgh": partial(mgh, name="scan.mgh"),
    "analyze": analyze,
    "analyze_spm": partial(analyze, spm=True),
    "minc_1": minc1,
    "minc_1_compressed": gzipped(minc1),
    "minc_2": minc2,
    "nrrd": nrrd,
    "nrrd_ras_metres": partial(nrrd, space="RAS", unit="m"),
    "nrrd_detached": partial(nrrd, name="scan.nhdr", encoding="raw"),
    "metaimage": metaimage,
    "metaimage_compressed": partial(metaimage, compressed=True),
    "metaimage_detached_big_endian": partial(metaimage, name="scan.mhd", dtype=">i2"),
    "dicom": dicom,
    "dicom_one_file_named": lambda data, affine, folder: dicom(data, affine, folder) / "IM1_0003",
    "dicom_several_series": dicom_study,
    "dicom_without_preamble": dicom_without_preamble,
    "dicom_rescaled": partial(dicom, rescale=True),
    "dicom_big_endian": partial(dicom, syntax="ExplicitVRBigEndian"),
    "dicom_deflated": partial(dicom, syntax="DeflatedExplicitVRLittleEndian"),
    "dicom_rle": partial(dicom, syntax="RLELossless"),
    "dicom_jpeg_lossless": partial(dicom, syntax="JPEGLosslessSV1", rescale=True),
    "dicom_jpeg_ls": partial(dicom, syntax="JPEGLSLossless", rescale=True),
    "dicom_jpeg_2000": partial(dicom, syntax="JPEG2000Lossless", rescale=True),
    "dicom_enhanced": partial(dicom, enhanced=True, rescale=True),
    "dicom_enhanced_compressed": partial(dicom, enhanced=True, syntax="JPEGLosslessSV1"),
}


def on_grid_of(data, affine, reference_affine):
    """`data` with its axes in the order and direction of the reference's, and the affine that it then has."""
    return reoriented(data, affine, nib.aff2axcodes(reference_affine))


@pytest.fixture(scope="session")
def scan_variants():
    """The writers by name."""
    return VARIANTS


@pytest.fixture(params=list(VARIANTS))
def variant_name(request):
    """Runs a test once for each name of `scan_variants`."""
    return request.param
