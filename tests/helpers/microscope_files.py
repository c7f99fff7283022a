"""The least that the microscopes' own programs write, byte by byte."""

import json
import struct

import h5py
import imagecodecs
import numpy as np
import tifffile

OME = "http://www.openmicroscopy.org/Schemas/OME/2016-06"


def ome_set(folder, frames, master=None):
    """A file a time point. With a `master`, the other files only point to it."""
    names = [f"t{k}.ome.tif" for k in range(len(frames))]
    uuids = {name: f"urn:uuid:{k:032}" for k, name in enumerate([*names, "set.companion.ome"])}
    links = "".join(
        f'<TiffData FirstT="{k}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{name}">{uuids[name]}</UUID></TiffData>'
        for k, name in enumerate(names)
    )
    count, rows, columns = frames.shape

    def xml(name):
        body = (
            f'<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" '
            f'SizeX="{columns}" '
            f'SizeY="{rows}" SizeZ="1" SizeC="1" SizeT="{count}" PhysicalSizeX="0.2" PhysicalSizeY="0.2">'
            f'<Channel ID="Channel:0:0"/>{links}</Pixels></Image>'
        )
        if master not in (None, name):
            body = f'<BinaryOnly MetadataFile="{master}" UUID="{uuids[master]}"/>'
        return f'<?xml version="1.0"?><OME xmlns="{OME}" UUID="{uuids[name]}">{body}</OME>'

    for name, frame in zip(names, frames, strict=True):
        tifffile.imwrite(folder / name, frame, description=xml(name), metadata=None)
    if master not in (None, *names):
        (folder / master).write_text(xml(master))
    return [folder / name for name in names]


def micro_manager(path, planes, summary):
    """`planes` maps (channel, slice, frame, position) to a uint16 plane."""
    text = json.dumps({"MicroManagerVersion": "2.0.1", **summary}).encode()
    text += b" " * (len(text) % 2)
    index_at = 40 + len(text)
    first = at = index_at + 8 + 20 * len(planes)
    index, pages = struct.pack("<II", 3453623, len(planes)), b""
    for number, (place, plane) in enumerate(planes.items(), 1):
        index += struct.pack("<5I", *place, at)
        end, (rows, columns), note = at + 162 + plane.nbytes, plane.shape, b'{"Camera": ""}\0\0'
        shorts = {258: 16, 259: 1, 262: 1, 274: 1, 277: 1, 284: 1, 296: 1}
        longs = {256: columns, 257: rows, 273: at + 162, 278: rows, 279: plane.nbytes}
        tags = [(code, 3, 1, n) for code, n in shorts.items()] + [
            (code, 4, 1, n) for code, n in longs.items()
        ]
        at = end + len(note)
        pages += struct.pack("<H", 13)
        pages += b"".join(struct.pack("<HHII", *tag) for tag in sorted([*tags, (51123, 2, len(note), end)]))
        pages += struct.pack("<I", at * (number < len(planes))) + plane.tobytes() + note
    header = struct.pack("<2sH9I", b"II", 42, first, 54773648, index_at, 0, 0, 0, 0, 2355492, len(text))
    path.write_bytes(header + text + index + pages)


def lsm(path, stack, voxel, objective):
    """A z-stack. Each plane is followed by its thumbnail."""
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    lengths = dict(zip("ZYX", stack.shape, strict=True)) | {"Channels": 1, "Time": 1}
    values = {"MagicNumber": 0x400494C, "StructureSize": info.nbytes, "OffsetScanInformation": 0}
    values |= {f"Dimension{name}": length for name, length in lengths.items()}
    values |= {f"VoxelSize{letter}": size for letter, size in zip("ZYX", voxel, strict=True)}
    for key, value in values.items():
        info[key] = value
    with tifffile.TiffWriter(path) as file:
        for number, plane in enumerate(stack):
            tags = [] if number else [(34412, "B", info.nbytes, info.tobytes(), True)]
            file.write(plane, extratags=tags, metadata=None)
            file.write(
                np.zeros((3, 4, 4), "u1"), photometric="rgb", planarconfig=2, subfiletype=1, metadata=None
            )
    content, name = path.read_bytes(), objective.encode() + b"\0"
    scan = (
        struct.pack("<6I", 0x10000000, 0, 0, 0x10000004, 2, len(name))
        + name
        + struct.pack("<3I", 2**32 - 1, 0, 0)
    )
    before = info.tobytes()
    info["OffsetScanInformation"] = len(content)
    path.write_bytes(content.replace(before, info.tobytes()) + scan)


def stk(path, stack, step, pixel):
    """One page, whose further planes follow its own. `step` and `pixel` are in hundredths of a µm."""
    count, rows, columns = stack.shape
    planes = struct.pack("<6I", step, 100, 2451545, 0, 2451545, 0) * count
    planes_at = 8 + stack.nbytes
    size_at = planes_at + len(planes)
    extras = struct.pack("<3I4s", pixel, 100, 4, b"um")
    settings = struct.pack("<8I", 3, 1, 4, size_at, 5, size_at, 6, size_at + 8)
    tags = [
        *(
            (code, 4, 1, n)
            for code, n in [(256, columns), (257, rows), (258, 16), (259, 1), (262, 1), (273, 8)]
        ),
        *((278, 4, 1, rows), (279, 4, 1, stack[0].nbytes)),
        *((33628, 4, 4, size_at + len(extras)), (33629, 5, count, planes_at)),
    ]
    body = stack.tobytes() + planes + extras + settings
    directory = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags) + bytes(4)
    path.write_bytes(struct.pack("<2sHI", b"II", 42, 8 + len(body)) + body + directory)


def czi(path, blocks, xml, zstd=False):
    """`blocks` pairs the starts along the axes with a uint16 plane, and how many times it was shrunk."""

    def segment(name, content):
        content += bytes(-len(content) % 32)
        return struct.pack("<16sqq", name, len(content), len(content)) + content

    body, entries = b"", b""
    for starts, plane, shrunk in blocks:
        lengths = {"X": plane.shape[1], "Y": plane.shape[0]}
        axes = {"X": 0, "Y": 0} | starts
        entry = struct.pack("<2siqiiB5xi", b"DV", 1, 544 + len(body), 0, 6 * zstd, shrunk > 1, len(axes))
        for letter, start in axes.items():
            stored = lengths.get(letter, 1)
            entry += struct.pack(
                "<4siifi", letter.encode(), start, stored * (shrunk if letter in lengths else 1), 0, stored
            )
        content = plane.tobytes()
        if zstd:
            content = b"\3\1\1" + imagecodecs.zstd_encode(content[::2] + content[1::2])
        body += segment(
            b"ZISRAWSUBBLOCK", (struct.pack("<iiq", 0, 0, len(content)) + entry).ljust(256, b"\0") + content
        )
        entries += entry
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml.encode())
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(blocks)) + entries)
    places = (544 + len(body) + len(metadata), 544 + len(body))
    header = segment(b"ZISRAWFILE", struct.pack("<ii44xqqiq", 1, 0, *places, 0, 0).ljust(512, b"\0"))
    path.write_bytes(header + body + metadata + directory)


def lif(path, images, attachment):
    """`images` maps names to uint16 arrays and their axes. Voxels are -0.5 by 0.1 by 0.1 µm."""
    elements, blocks = "", b""
    for number, (name, (data, axes)) in enumerate(images.items()):
        strides, lengths = (dict(zip(axes, values, strict=True)) for values in (data.strides, data.shape))
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" '
            f'NameOfMeasuredQuantity="" Min="0" '
            f'Max="65535" Unit="" LUTName="{colour}" '
            f'IsLUTInverted="0" BytesInc="{k * strides.get("C", 0)}" BitInc="0"/>'
            for k, colour in enumerate(["Green", "Magenta"][: lengths.get("C", 1)])
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{code}" NumberOfElements="{lengths[a]}" Origin="0" Unit="m" '
            f'Length="{step * (lengths[a] - 1)}" BitInc="0" BytesInc="{strides[a]}"/>'
            for a, code, step in [("X", 1, 1e-7), ("Y", 2, 1e-7), ("Z", 3, -5e-7), ("M", 10, 1)]
            if a in axes
        )
        block = f"MemBlock_{number}"
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription>{attachment}</Image></Data>"
            f'<Memory Size="{data.nbytes}" MemoryBlockID="{block}"/><Children/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 14 + 2 * len(block), 0x2A, data.nbytes, 0x2A, len(block))
        blocks += block.encode("utf-16-le") + data.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project">'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    )
    path.write_bytes(
        struct.pack("<IIBI", 0x70, 5 + 2 * len(xml), 0x2A, len(xml)) + xml.encode("utf-16-le") + blocks
    )


def scanimage(path, pages, **settings):
    """Each page holds its number. Settings are named as in the header, with __ for the dot."""
    settings = {"VERSION_MAJOR": 2020, "hChannels__channelSave": 1} | settings
    text = "".join(f"SI.{key.replace('__', '.')} = {value}\n" for key, value in settings.items())
    channels = str(settings["hChannels__channelSave"]).count(";") + 1
    with tifffile.TiffWriter(path, bigtiff=True) as file:
        file.filehandle.write(struct.pack("<4I", 117637889, 4, len(text) + 1, 1) + text.encode() + bytes(2))
        for number in pages:
            words = f"frameNumbers = {number // channels + 1}\n"
            file.write(np.full((8, 10), number, "i2"), software=text, description=words, metadata=None)


def imaris(path, data, **storage):
    """`data` has the axes TCZYX, and voxels of 0.5 by 0.2 by 0.2 µm. Volumes are padded, as Imaris does."""

    def note(group, **facts):
        for key, value in facts.items():
            group.attrs[key] = np.frombuffer(str(value).encode(), "S1")

    with h5py.File(path, "w") as file:
        for level, pixels in enumerate([data, data[..., ::2, ::2]]):
            for time, channel in np.ndindex(data.shape[:2]):
                group = file.create_group(
                    f"DataSet/ResolutionLevel {level}/TimePoint {time}/Channel {channel}"
                )
                padded = np.pad(pixels[time, channel], [(0, -n % 8) for n in pixels.shape[2:]])
                group.create_dataset("Data", data=padded, chunks=(4, 8, 8), **storage)
                note(group, **{f"ImageSize{a}": n for a, n in zip("ZYX", pixels.shape[2:], strict=True)})
        about = file.create_group("DataSetInfo/Image")
        note(about, Unit="um", NumericalAperture=1.4, **dict(zip("ZYX", data.shape[2:], strict=True)))
        for number, (step, count) in enumerate(zip((0.2, 0.2, 0.5), data.shape[:1:-1], strict=True)):
            note(about, **{f"ExtMin{number}": 10, f"ExtMax{number}": 10 + step * count})
        for channel in range(data.shape[1]):
            own = file.create_group(f"DataSetInfo/Channel {channel}")
            note(own, Name=f"dye {channel}", Color="0.000 1.000 0.000", LSMEmissionWavelength="500-550 nm")
        times = {f"TimePoint{n + 1}": f"2020-01-01 23:59:{50 + 2.5 * n:06.3f}" for n in range(len(data))}
        note(file.create_group("DataSetInfo/TimeInfo"), **times)
