"""The makers' formats, in small files built after their layout. ND2's library is stood in for."""

import pickle
import sys
from contextlib import nullcontext
from types import SimpleNamespace as Bag

import numpy as np
import pytest
import tifffile
from helpers import microscope_files
from helpers.stacks import QUICK, command

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import Optics, list_series, read_image

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATA = np.random.default_rng(0).integers(1, 4000, (2, 3, 2, 8, 10), np.uint16)

CZI_XML = """<ImageDocument><Metadata><Information><Image>
<ObjectiveSettings><ObjectiveRef Id="used"/><Medium>Oil</Medium><RefractiveIndex>1.518</RefractiveIndex>
</ObjectiveSettings><Dimensions><Channels>
<Channel Name="DAPI"><EmissionWavelength>461</EmissionWavelength>
<ExcitationWavelength>405</ExcitationWavelength>
<AcquisitionMode>WideField</AcquisitionMode><Color>#FF0000FF</Color></Channel>
<Channel Name="GFP"><DetectionWavelength><Ranges>500-550</Ranges></DetectionWavelength>
<AcquisitionMode>LaserScanningConfocalMicroscopy</AcquisitionMode><PinholeSizeAiry>1</PinholeSizeAiry></Channel>
</Channels><S><Scenes><Scene Index="1" Name="B 2"/></Scenes></S></Dimensions></Image>
<Instrument><Objectives><Objective Id="other"><LensNA>0.3</LensNA></Objective>
<Objective Id="used"><LensNA>1.4</LensNA></Objective></Objectives></Instrument></Information>
<Scaling><Items><Distance Id="X"><Value>1e-7</Value></Distance><Distance Id="Y"><Value>1e-7</Value></Distance>
<Distance Id="Z"><Value>3e-7</Value></Distance></Items></Scaling></Metadata></ImageDocument>"""

LIF_SETTINGS = """<Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition NumericalAperture="1.2"
Immersion="WATER" RefractionIndex="1.33" Pinhole="1e-4" PinholeAiry="0.9"><DetectorList>
<Detector Channel="1" IsActive="1"/><Detector Channel="2" IsActive="0"/><Detector Channel="3" IsActive="1"/>
</DetectorList><LaserLineSetting LaserLine="488" IntensityDev="2"/>
<LaserLineSetting LaserLine="561" IntensityDev="4"/><LaserLineSetting LaserLine="594" IntensityDev="0"/>
<Spectro><MultiBand Channel="1" LeftWorld="500" RightWorld="550"/>
<MultiBand Channel="2" LeftWorld="560" RightWorld="565"/>
<MultiBand Channel="3" LeftWorld="600" RightWorld="700"/></Spectro>
<LambdaDefinition><MultiBand Channel="1" LeftWorld="400" RightWorld="410"/></LambdaDefinition>
</ATLConfocalSettingDefinition></Attachment>"""


def write_czi(path, zstd=False):
    """Two scenes far apart, each of two tiles and a coarser level."""
    blocks = []
    for scene, depth, channel in np.ndindex(DATA.shape[:3]):
        plane, starts = DATA[scene, depth, channel], {"Z": depth, "C": channel, "S": scene}
        left = 5000 * scene - 70
        blocks += [({"X": left + 5 * m, **starts, "M": m}, plane[:, 5 * m : 5 * m + 5], 1) for m in range(2)]
        blocks.append(({"X": left, **starts}, plane[::2, ::2], 2))
    microscope_files.czi(path, blocks, CZI_XML, zstd)


def write_lif(path):
    microscope_files.lif(path, {"plane": (DATA[0, 0, 0], "YX"), "scan": (DATA, "MZCYX")}, LIF_SETTINGS)


def assert_lazily_equal(path, series, expected):
    data = pickle.loads(pickle.dumps(read_image(path, lazy=True, series=series).data))
    np.testing.assert_array_equal(data[1:, 1, 2:7], expected[1:, 1, 2:7])
    np.testing.assert_array_equal(read_image(path, series=series).data, expected, strict=True)


@pytest.mark.parametrize("zstd", [False, True])
def test_czi(tmp_path, zstd):
    write_czi(path := tmp_path / "a.czi", zstd)
    assert list_series(path) == ("scene0", "B_2")
    assert_lazily_equal(path, 1, DATA[1].swapaxes(0, 1))
    image = read_image(path, series=1)
    assert (image.axes, image.spacing, image.unit, image.channels) == (
        "CZYX",
        (0.3, 0.1, 0.1),
        "µm",
        ("DAPI", "GFP"),
    )
    assert image.details.luts[0][:, -1].tolist() == [0, 0, 255]
    assert image.optics == (
        Optics(1.4, None, "oil", 1.518, 461, 405, "widefield"),
        Optics(1.4, None, "oil", 1.518, 525, None, "confocal", pinhole_airy=1),
    )


def test_lif(tmp_path):
    write_lif(path := tmp_path / "a.lif")
    assert list_series(path) == ("plane", "scan_tile0", "scan_tile1")
    np.testing.assert_array_equal(read_image(path, series=0).data, DATA[0, 0, 0])
    assert_lazily_equal(path, 2, DATA[1])
    image = read_image(path, series=2)
    assert (image.axes, image.spacing, image.unit) == ("ZCYX", (0.5, 0.1, 0.1), "µm")
    assert image.optics == tuple(
        Optics(1.2, None, "water", 1.33, emission, excitation, "confocal", 100, 0.9)
        for emission, excitation in [(525, 488), (650, 561)]
    )


@pytest.mark.parametrize(
    ("element", "kind"),
    [
        ("<ChannelType>AiryScanSr2D</ChannelType>", "airyscan"),
        ("<ChannelType>SimHR</ChannelType>", "sim"),
        ("<ChannelType>PalHR</ChannelType>", "localisation"),
        ("<ContrastMethod>DIC</ContrastMethod>", "bright-field"),
    ],
)
def test_a_kind_with_no_model_is_kept_and_never_passes_for_a_confocal(tmp_path, monkeypatch, element, kind):
    monkeypatch.setitem(
        globals(), "CZI_XML", CZI_XML.replace("<PinholeSizeAiry>", element + "<PinholeSizeAiry>")
    )
    write_czi(tmp_path / "a.czi")
    ntv.write_image(tmp_path / "a.ome.tif", read_image(tmp_path / "a.czi", series=0))
    image = read_image(tmp_path / "a.ome.tif")
    assert [each.modality for each in image.optics] == ["widefield", kind]
    with pytest.warns(UserWarning, match="plain confocal PSF, but the file states"):
        ntv.psf_from_optics(image)


def test_a_lifs_pinhole_is_counted_at_each_channels_own_wavelength(tmp_path, monkeypatch):
    more = 'IsSTEDActive="1" EmissionWavelengthForPinholeAiryCalculation="580" PinholeAiry='
    monkeypatch.setitem(globals(), "LIF_SETTINGS", LIF_SETTINGS.replace("PinholeAiry=", more))
    write_lif(tmp_path / "a.lif")
    optics = read_image(tmp_path / "a.lif", series=2).optics
    assert [each.pinhole_airy for each in optics] == pytest.approx([0.9 * 580 / 525, 0.9 * 580 / 650])
    assert {each.modality for each in optics} == {"sted"}


def test_nd2(tmp_path, monkeypatch):
    microscope = Bag(
        objectiveNumericalAperture=1.45,
        objectiveMagnification=100,
        objectiveName="Plan Apo 100x Oil",
        immersionRefractiveIndex=1.515,
        modalityFlags=["fluorescence", "camera"],
        pinholeDiameterUm=-1,
    )
    volume = Bag(axesCalibration=(0.1, 0.2, 1), axesCalibrated=(True, True, False))
    channels = [
        Bag(
            channel=Bag(name=name, color=Bag(r=0, g=9, b=0), emissionLambdaNm=light, excitationLambdaNm=None),
            microscope=microscope,
            volume=volume,
        )
        for name, light in [("GFP", 525), ("Cy5", 700)]
    ]
    lines = "Line:1; ExW:405; Power: 9.0; {}\nLine:2; ExW:488; Power: 30.0; {}\n"
    file = Bag(
        sizes=dict(zip("TPCYX", DATA.shape, strict=True)),
        dtype=DATA.dtype,
        read_frame=DATA.reshape(6, 2, 8, 10).__getitem__,
        metadata=Bag(channels=channels),
        text_info={"description": f"Plane #1:\n{lines.format('Off', 'On')}Plane #2:\n"},
        experiment=[
            Bag(type="TimeLoop", parameters=Bag(periodMs=2000, periodDiff=Bag(avg=2500))),
            Bag(type="XYPosLoop", parameters=Bag(points=[Bag(name=name) for name in "abc"])),
        ],
    )
    monkeypatch.setitem(sys.modules, "nd2", Bag(ND2File=lambda path: nullcontext(file)))
    (path := tmp_path / "a.nd2").write_bytes(DATA.tobytes())
    assert list_series(path) == ("a", "b", "c")
    assert_lazily_equal(path, 2, DATA[:, 2])
    image = read_image(path, series=2)
    assert (image.axes, image.spacing, image.interval, image.channels) == (
        "TCYX",
        (0.2, 0.1),
        2.5,
        ("GFP", "Cy5"),
    )
    assert image.optics[1] == Optics(1.45, 100, "oil", 1.515, 700, modality="widefield")
    assert image.optics[0].excitation == 488


@pytest.mark.parametrize(("offsets", "step"), [("0 0.52 1.04", 0.52), ("0 1 9", None)])
def test_a_czis_time_step_is_that_of_its_listed_times(tmp_path, offsets, step):
    times = f"<Dimensions><T><Positions><List><Offsets>{offsets}</Offsets></List></Positions></T>"
    blocks = [({"T": time}, plane, 1) for time, plane in enumerate(DATA[0, :, 0])]
    microscope_files.czi(tmp_path / "a.czi", blocks, CZI_XML.replace("<Dimensions>", times))
    assert read_image(tmp_path / "a.czi").interval == step


def test_a_lifs_camera_channels_have_their_own_light(tmp_path):
    settings = """<Attachment Name="HardwareSetting"><ATLCameraSettingDefinition NumericalAperture="1.4">
    <WideFieldChannelInfo EmissionWavelength="527" ContrastingMethodName="FLUO"/>
    <WideFieldChannelInfo EmissionWavelength="0" ContrastingMethodName="TL-BF"/>
    </ATLCameraSettingDefinition></Attachment>"""
    microscope_files.lif(tmp_path / "a.lif", {"a": (DATA[0, 0], "CYX")}, settings)
    found = [(each.emission, each.modality) for each in read_image(tmp_path / "a.lif").optics]
    assert found == [(527, "widefield"), (None, "bright-field")]


def test_a_section_is_solved_as_a_plane_with_the_psf_of_its_depth(tmp_path):
    section = np.random.default_rng(0).poisson(30, (2, 24, 64)).astype(np.uint16)
    microscope_files.lif(path := tmp_path / "a.lif", {"a": (section, "CZX")}, LIF_SETTINGS)
    image = read_image(path)
    assert (image.axes, image.spacing) == ("CZX", (0.5, 0.1))
    with pytest.warns(UserWarning, match="either side of the section"):
        psf = ntv.psf_from_optics(image)[0]
    tall, wide = (np.count_nonzero(line > line.max() / 2) for line in (psf.max(1), psf.max(0)))
    assert 0.5 * tall > 1.5 * 0.1 * wide
    assert command("denoise", path, "-o", tmp_path / "a.ome.tif", *QUICK) == 0
    output = read_image(tmp_path / "a.ome.tif")
    assert (output.axes, output.spacing, output.optics) == ("CYX", (0.5, 0.1), ())
    assert command("deblur", path, "-o", tmp_path / "b.tif", "--psf-from-optics", "--fit-psf") == 1


@pytest.mark.parametrize("lz4", [False, True])
def test_imaris(tmp_path, lz4):
    storage = pytest.importorskip("hdf5plugin").LZ4() if lz4 else {"compression": "gzip"}
    microscope_files.imaris(path := tmp_path / "a.ims", DATA, **storage)
    assert_lazily_equal(path, 0, DATA)
    image = read_image(path, lazy=True)
    assert (image.axes, image.spacing, image.unit, image.interval) == ("TCZYX", (0.5, 0.2, 0.2), "µm", 2.5)
    assert image.origin == pytest.approx((10.25, 10.1, 10.1)) and image.channels[2] == "dye 2"
    assert image.optics[0] == Optics(1.4, emission=525)
    np.testing.assert_array_equal(image.levels[0], DATA[..., ::2, ::2])


def test_metamorphs_planes_tell_their_size_and_that_they_are_a_stack(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for number, plane in enumerate(DATA[0, :, 0]):
            facts = {"spatial-calibration-x": 325, "spatial-calibration-y": 325, "z-position": 7 + number / 2}
            text = "".join(
                f'<prop id="{key}" type="float" value="{value}"/>'
                for key, value in (facts | {"_MagNA_": 0.75, "wavelength": 520}).items()
            )
            text += '<prop id="spatial-calibration-state" type="bool" value="on"/>'
            text += '<prop id="spatial-calibration-units" type="string" value="nm"/>'
            text = f"<MetaData><PlaneInfo>{text}</PlaneInfo></MetaData>"
            file.write(plane, description=text, software="MetaSeries", metadata=None)
    image = read_image(tmp_path / "a.tif")
    assert (image.axes, image.unit, image.optics) == ("ZYX", "nm", (Optics(0.75, emission=520),))
    assert image.spacing == pytest.approx((500, 325, 325))


@pytest.mark.parametrize(("name", "write"), [("a.czi", write_czi), ("a.lif", write_lif)])
def test_a_truncated_file_is_refused(tmp_path, name, write):
    write(path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size - 700])
    with pytest.raises(ValueError, match="truncated"):
        read_image(path, series=1)


@pytest.mark.parametrize(("name", "library"), [("a.czi", "czifile"), ("a.nd2", "nd2"), ("a.lif", "liffile")])
def test_a_missing_library_is_named(tmp_path, monkeypatch, name, library):
    monkeypatch.setitem(sys.modules, library, None)
    (tmp_path / name).touch()
    with pytest.raises(ValueError, match=rf"needs the package {library}.*\[microscopes\]"):
        read_image(tmp_path / name)


def test_the_relatives_of_tiff(tmp_path):
    stack = np.ascontiguousarray(DATA[0, :, 0])
    microscope_files.lsm(tmp_path / "a.lsm", stack, (5e-7, 1e-7, 1e-7), "C-Apochromat 40x/1.20 W Korr")
    microscope_files.stk(tmp_path / "a.stk", stack, step=50, pixel=10)
    sizes = {"axes": "ZYX", "PhysicalSizeZ": 0.5, "PhysicalSizeY": 0.1, "PhysicalSizeX": 0.1}
    tifffile.imwrite(tmp_path / "a.ome.btf", stack, bigtiff=True, ome=True, photometric=1, metadata=sizes)
    for path in tmp_path.iterdir():
        image = read_image(path)
        assert (image.axes, image.spacing, image.unit) == ("ZYX", (0.5, 0.1, 0.1), "µm")
        np.testing.assert_array_equal(image.data, stack)
    assert read_image(tmp_path / "a.lsm").optics == (Optics(1.2, 40, "water"),)
