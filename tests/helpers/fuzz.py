"""Damages the texts that the package parses, under a cap on memory and time, and prints what goes wrong.

python tests/helpers/fuzz.py CASES [SEED]
"""

import logging
import random
import re
import resource
import signal
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import tifffile

import napari_nonconvex_tv as ntv

MORE_BYTES, SECONDS, LONGEST_MESSAGE = 2**30, 10, 2000
NUMBERS = ["0", "-1", "7", "0.5", "65536", "99999999", "2147483648", "1e308", "1e999", "1e-320", "9" * 5000]
WORDS = [
    *NUMBERS,
    "",
    "NaN",
    "nan",
    "inf",
    "null",
    "true",
    "[]",
    "{}",
    '""',
    "\0",
    "µ",
    "[" * 3000,
    "x" * 70000,
]
TOKEN = re.compile(r'-?\d[\d.]*(?:e-?\d+)?|"[^"\n]*"|\w+')


class TooSlow(BaseException):
    pass


def damaged(text, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        tokens = list(TOKEN.finditer(text))
        if not tokens:
            break
        numbers = [each for each in tokens if each[0].strip('"-')[:1].isdigit()]
        one, other = rng.choice(numbers if numbers and rng.random() < 0.5 else tokens), rng.choice(tokens)
        word = rng.choice(NUMBERS if one in numbers and rng.random() < 0.7 else WORDS)
        quoted = f'"{word}"' if one[0].startswith('"') else word
        middle = rng.choice([quoted, quoted, quoted, word, other[0], f"[{one[0]}, {word}]", one[0] * 2])
        text = text[: one.start()] + middle + text[one.end() :]
    return text[: rng.randrange(len(text) + 1)] if rng.random() < 0.03 else text


def settings_targets(folder):
    kinds = [ntv.DenoiseSettings, ntv.DeblurSettings, ntv.ImpulseSettings, ntv.MRISettings]
    for kind in kinds:
        path = folder / f"{kind.__name__}.json"
        arrays = {"psf": np.ones((3, 3))} if kind is ntv.DeblurSettings else {}
        ntv.save_settings(path, kind(prior="l1-l2", weight=2.0, spacing=(2, 1), axes="YX"), **arrays)
        yield path, path.read_text(), lambda text, path=path: (path.write_text(text), ntv.load_settings(path))


def bart_targets(folder):
    samples = np.ones((2, 6, 8), np.complex64)
    trajectory = np.random.default_rng(0).uniform(-0.5, 0.5, (6, 8, 2))
    scans = [
        ntv.KSpace(samples, "CYX", (1, 2), crop=(6, 4)),
        ntv.KSpace(samples, "CYX", trajectory=trajectory),
    ]
    for number, scan in enumerate(scans):
        ntv.write_kspace(path := folder / f"{number}.cfl", scan)
        header = path.with_suffix(".hdr")
        yield header, header.read_text(), lambda text, h=header: (h.write_text(text), ntv.read_kspace(h))


def tiff_targets(folder):
    optics = (ntv.Optics(1.4, 63, "oil", 1.5, 520, 488, "confocal", 50, 1),) * 2
    pixels = np.ones((2, 3, 2, 6, 8), np.uint16)
    image = ntv.ImageFile(pixels, "TZCYX", (2, 1, 1), "µm", interval=3, channels=("a", "b"), optics=optics)
    for name in ("a.ome.tif", "a.tif"):
        ntv.write_image(path := folder / name, image)
        whole = path.read_bytes()

        def attempt(text, path=path, whole=whole):
            path.write_bytes(whole)
            tifffile.tiffcomment(path, text.encode())
            # What is read must also be fit to write.
            ntv.write_image(folder / "copy.ome.tif", ntv.read_image(path), overwrite=True)

        yield path, tifffile.tiffcomment(path), attempt


def failure(attempt, text):
    signal.alarm(SECONDS)
    try:
        attempt(text)
    except (ValueError, OSError) as error:
        if isinstance(error.__cause__ or error.__context__, MemoryError):
            return "ran out of memory"
        return "a message too long to read" if len(str(error)) > LONGEST_MESSAGE else None
    except (Exception, TooSlow) as error:
        return repr(error)[:200]
    finally:
        signal.alarm(0)
    return None


def main(cases, seed=0):
    def too_slow(*_):
        raise TooSlow

    warnings.simplefilter("ignore")
    logging.getLogger().addHandler(logging.NullHandler())
    signal.signal(signal.SIGALRM, too_slow)
    found = 0
    with tempfile.TemporaryDirectory() as name:
        targets = [
            each for some in (settings_targets, bart_targets, tiff_targets) for each in some(Path(name))
        ]
        for _, text, attempt in targets:
            attempt(text)
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + MORE_BYTES,) * 2)
        for case in range(seed, seed + cases):
            path, text, attempt = targets[case % len(targets)]
            if words := failure(attempt, changed := damaged(text, random.Random(case))):
                new = [word[:40] for word in changed.split() if word not in text.split()]
                print(f"{path.name}, seed {case}: {words}: {new[:5]}", flush=True)
                found += 1
    return int(found > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
