"""`python -m napari_nonconvex_tv [task]` opens napari with a sample and its widget."""

from __future__ import annotations

import argparse
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> None:
    from .gui.launch import SAMPLE_WIDGETS, launch

    parser = argparse.ArgumentParser(
        prog="python -m napari_nonconvex_tv", description="Open a sample in napari."
    )
    parser.add_argument("sample", nargs="?", default="denoise", choices=SAMPLE_WIDGETS)
    launch(parser.parse_args(arguments).sample)


if __name__ == "__main__":
    main()
