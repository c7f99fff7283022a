"""The makers' formats, in small files built after their layout. ND2's library is stood in for."""

import pickle
import sys
from contextlib import nullcontext
from types import SimpleNamespace as Bag

import numpy as np
import pytest
import tifffile
from helpers import microscope_files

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
<MultiBand Channel="1" LeftWorld="500" RightWorld="550"/>
<MultiBand Channel="2" LeftWorld="560" RightWorld="565"/>
<MultiBand Channel="3" LeftWorld="600" RightWorld="700"/></ATLConfocalSettingDefinition></Attachment>"""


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
    file = Bag(
        sizes=dict(zip("TPCYX", DATA.shape, strict=True)),
        dtype=DATA.dtype,
        read_frame=DATA.reshape(6, 2, 8, 10).__getitem__,
        metadata=Bag(channels=channels),
        experiment=[
            Bag(type="TimeLoop", parameters=Bag(periodMs=2000, periodDiff=Bag(avg=2500))),
            Bag(type="XYPosLoop", parameters=Bag(points=[Bag(name=name) for name in "abc"])),
        ],
    )
    monkeypatch.setitem(sys.modules, "nd2", Bag(ND2File=lambda path: nullcontext(file)))
    (path := tmp_path / "a.nd2").touch()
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
