"""Rerun the papers' experiments and print their results, beside the papers', as Markdown tables."""

from __future__ import annotations

import argparse
from pathlib import Path

import napari_nonconvex_tv as ntv

from . import dong2011, gu2017, lou2015, phantom, yu, zhang2023
from .images import Images

EXPERIMENTS = {
    "phantom": phantom.as_published,
    "phantom-gfb": phantom.gfb_forms,
    "phantom-real": phantom.real_and_nonnegative,
    "phantom-defaults": phantom.with_defaults,
    "phantom-spokes": phantom.true_spokes,
    "lou-denoise": lou2015.denoising,
    "lou-deblur": lou2015.deblurring,
    "yu-denoise": yu.denoising,
    "zhang-denoise": zhang2023.denoising,
    "zhang-brain": zhang2023.brain,
    "gu-impulses": gu2017.impulses,
    "dong-deblur": dong2011.deblurring,
    "dong-decay": dong2011.decay,
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reproduce", description=__doc__)
    parser.add_argument(
        "experiments", nargs="*", metavar="EXPERIMENT", help=f"{', '.join(EXPERIMENTS)}; or all"
    )
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="searched for house.png and the like")
    parser.add_argument("--size", type=int, help="shrink every image to this many pixels, for a quick look")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.experiments if name not in (*EXPERIMENTS, "all")]:
        parser.error(f"no experiment {', '.join(unknown)}; choose from {', '.join(EXPERIMENTS)}")
    if options.data is not None and not options.data.is_dir():
        parser.error(f"{options.data} is not a folder")
    if options.size is not None and options.size < 16:
        parser.error("--size must be at least 16")

    images = Images(options.data, options.size)
    names = EXPERIMENTS if "all" in options.experiments else options.experiments or EXPERIMENTS
    with ntv.limit_threads(1):
        for name in names:
            experiment = EXPERIMENTS[name]
            print(f"\n## {name}\n\n{experiment.__doc__}\n")
            for number, row in enumerate(experiment(images)):
                if number == 0:
                    print("|", " | ".join(row), "|\n" + "|---" * len(row) + "|")
                print("|", " | ".join(map(str, row.values())), "|", flush=True)


if __name__ == "__main__":
    main()
