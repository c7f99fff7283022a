"""The `nonconvex-tv` command."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...io.images.integers import TYPES
from ...io.settings.files import array_hash, load_settings, save_settings
from ...io.settings.json_values import TASKS
from ...io.text import shortened
from ...notices import collected_warnings
from ...parameters import unknown_name
from ...tiles.resources import connect, find_resources
from ..channels import listed_channels
from ..console import Console
from ..outputs.table import write_table
from ..paths import check_inputs_stay, find_items, output_folder, output_formats
from ..recipe import VALUES, Recipe, array_files, starting_point
from ..terminal import show
from .flags import Command, add_settings_flags, apply_flags, flag, given_flags

SUCCESS, SOME_FAILED, BAD_REQUEST, DISK_FULL, INTERRUPTED = 0, 1, 2, 3, 130

_PURPOSES = {
    "denoise": "Remove noise.",
    "deblur": "Undo the blur of a PSF, which is estimated if none is given.",
    "impulses": "Remove hot pixels and impulse noise.",
    "mri": "Reconstruct images from Cartesian, radial or spiral k-space.",
}
_ARRAYS = {
    "psf": "The point spread function. A file with channels has one for each.",
    "defects": "A dark frame of the camera, or a mask of its bad pixels.",
    "mask": "Which samples were measured. By default the file's own mask, or its nonzero samples.",
    "coil_maps": "Coil sensitivities. By default they are estimated.",
    "trajectory": "Where samples off the grid lie: a file, golden-angle or uniform. By default the scan's.",
}
_EXIT_CODES = "Exit codes: 0 all done, 1 some files failed, 2 bad request, 3 disk full, 130 interrupted."


def build_parser(*, show_all: bool = False) -> tuple[argparse.ArgumentParser, dict[str, Command]]:
    """The command's parser, and each task's."""
    parser = argparse.ArgumentParser(
        prog="nonconvex-tv", description="Restore images with nonconvex models.", epilog=_EXIT_CODES
    )
    parser.add_argument("--version", action="version", version=version("napari-nonconvex-tv"))
    commands = parser.add_subparsers(dest="task", required=True, parser_class=Command)
    for task, purpose in _PURPOSES.items():
        usage = f"nonconvex-tv {task} INPUT... -o OUTPUT [options]"
        command = commands.add_parser(
            task, help=purpose, description=purpose, usage=usage, epilog=_EXIT_CODES, allow_abbrev=False
        )
        _add_run_flags(command, task)
        add_settings_flags(command, TASKS[task], show_all=show_all)
    return parser, commands.choices


def _add_run_flags(command: Command, task: str) -> None:
    add = command.add_argument
    add("--help-all", action="help", help="Also list flags such as --prior.alpha and --solver.tolerance.")
    add("inputs", nargs="+", metavar="INPUT", help="Files, folders, or patterns such as 'day*/**/*.tif'.")
    add("-o", "--output", required=True, help="A folder or, for one input, a file.")
    add("-s", "--settings", metavar="FILE", help="A settings file, or an earlier output to take them from.")
    for name in TASKS[task].saved_arrays:
        add(flag(name), metavar="FILE_OR_NAME" if name == "trajectory" else "FILE", help=_ARRAYS[name])
    if "psf" in TASKS[task].saved_arrays:
        add("--psfs", nargs="+", metavar="FILE", help="A PSF file for each channel, in their order.")
    add("--format", metavar="NAME", help=f"The outputs' format: {', '.join(output_formats(task))}.")
    add(
        "--dtype", choices=TYPES, help="The outputs' type. Values are rounded, and scaled if they do not fit."
    )
    add("--clip", action="store_true", help="With --dtype, clip what does not fit, and never scale.")
    if not TASKS[task].kspace:
        add("--channels", metavar="A,B", help="Restore and write only these: names, or indices from 0.")
    else:
        add(
            "--values",
            choices=list(VALUES),
            help="What to write. By default magnitude; complex in cfl and npz.",
        )
        add("--sequence", metavar="FILE", help="The scans' Pulseq file. By default the one beside each scan.")
        add("--variable", metavar="NAME", help="The k-space's name, in files that hold several arrays.")
        add(
            "--shots-per-frame", type=int, metavar="N", help="Bin golden-angle spokes into frames of so many."
        )
    add("--report", action="store_true", help="Write a page beside each output, and one that links them.")
    add("--overwrite", action="store_true", help="Replace outputs that were made in another way.")
    add("--memory", metavar="SIZE", help="The budget of each process, such as 4GB. Larger images are tiled.")
    add("--threads", type=int, metavar="N", help="Threads in each process. By default, all.")
    add("--scheduler", metavar="ADDRESS", help="Run on the dask cluster at this address, or scheduler file.")
    add("--save-settings", metavar="FILE", help="Also write the settings, flags included, to this file.")
    add("-q", "--quiet", action="store_true", help="Show only warnings and failures.")
    add("-v", "--verbose", action="store_true", help="Show what was estimated and chosen for each file.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    parser, commands = build_parser(show_all="--help-all" in arguments)
    options, unknown = parser.parse_known_args(arguments)
    try:
        for word in unknown:
            if word.startswith("-"):
                _refuse_flag(word, commands[options.task])
        options.inputs += unknown
        return _run(options)
    except (ValueError, OSError) as error:
        show(f"nonconvex-tv: {shortened(str(error))}", sys.stderr)
        return BAD_REQUEST
    except KeyboardInterrupt:
        print("nonconvex-tv: Interrupted. Run the same command again to go on.", file=sys.stderr)
        return INTERRUPTED


def _refuse_flag(word: str, command: Command) -> None:
    error = unknown_name("flag", word.partition("=")[0], command.flags)
    raise ValueError(f"{str(error).partition(' The choices')[0]} See --help-all.")


def _holds(path: str, settings: Any, arrays: dict[str, Any]) -> bool:
    """Whether this settings file is there already."""
    with suppress(ValueError, OSError), collected_warnings():
        own, own_arrays = load_settings(path)
        hashes = [{name: array_hash(each) for name, each in some.items()} for some in (own_arrays, arrays)]
        return bool(own == settings and hashes[0] == hashes[1])
    return False


def _run(options: argparse.Namespace) -> int:
    from ..many_files import run_batch

    files = {
        name: [Path(path)] for name in TASKS[options.task].saved_arrays if (path := getattr(options, name))
    }
    if getattr(options, "psfs", None):
        if "psf" in files:
            raise ValueError("Give --psf or --psfs, not both.")
        files["psf"] = list(map(Path, options.psfs))
    flags = given_flags(options)
    optics, typed = flags.get("psf_from_optics"), any(name.startswith("optics.") for name in flags)
    if typed and "psf" in files:
        raise ValueError("Name a PSF file or give the optics, not both.")
    with collected_warnings() as notices:
        settings, arrays = starting_point(
            options.task, options.settings, files, optics, bool(flags.get("fit_psf")) and not typed
        )
        arrays = {name: array for name, array in arrays.items() if not (typed and name == "psf")}
        settings = apply_flags(settings, options)
    mri: dict[str, Any] = {
        name: getattr(options, name, None) for name in ("values", "variable", "shots_per_frame")
    }
    mri["sequence"] = Path(options.sequence).absolute() if getattr(options, "sequence", None) else None
    writing = {name: getattr(options, name) for name in ("report", "dtype", "clip")}
    writing["channels"] = listed_channels(getattr(options, "channels", None) or "")
    recipe = Recipe(settings, arrays, options.overwrite, **mri, **writing)
    named = array_files(options.settings, files) + [mri["sequence"]] * bool(mri["sequence"])
    items, passed = find_items(options.task, options.inputs, options.output, options.format, named)
    notices += passed.lines(expected=False)
    if options.save_settings:
        check_inputs_stay(
            [Path(options.save_settings)],
            [*{file for item in items for file in item.members}, *named],
        )
    with ExitStack() as stack:
        client = stack.enter_context(connect(options.scheduler)) if options.scheduler else None
        with collected_warnings() as of_cluster:
            resources = find_resources(options.memory, options.threads, client)
        notices += of_cluster
        if options.save_settings:
            saved: dict[str, Any] = arrays | {
                name: paths if len(paths) > 1 else paths[0] for name, paths in files.items() if name in arrays
            }
            if not _holds(options.save_settings, settings, arrays):  # as it does when the command resumes
                save_settings(options.save_settings, settings, overwrite=options.overwrite, **saved)
        manner = {"quiet": options.quiet, "verbose": options.verbose, "kspace": settings.kspace}
        console = stack.enter_context(Console(items, notices, **manner))
        for line in () if options.quiet else passed.lines(expected=True):
            show(line, sys.stderr)
        if folder := output_folder(options.output):
            stack.enter_context(collected_warnings(lambda text: show(f"warning: {text}", sys.stderr)))
            stack.callback(write_table, folder, console.outcomes, console.names, options.report)
        for outcome in run_batch(items, recipe, resources, progress=console.progress):
            console.add(outcome)
    statuses = {outcome.status for outcome in console.outcomes}
    return DISK_FULL if "disk full" in statuses else SOME_FAILED if "failed" in statuses else SUCCESS
