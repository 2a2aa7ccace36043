"""The `napari-wavelets` command. Each subcommand imports only what it needs."""

import argparse
import glob
import sys
from collections.abc import Sequence
from pathlib import Path

import napari_wavelets

_SOME_FAILED, _CANNOT_START, _INTERRUPTED = 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(arguments)
    try:
        return _run(options) if options.command == "run" else _demo(options.image)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return _INTERRUPTED
    except (ValueError, OSError) as error:
        print(f"napari-wavelets: {error}", file=sys.stderr)
        return _CANNOT_START


def _parser() -> argparse.ArgumentParser:
    from napari_wavelets.io._formats import FORMATS

    parser = argparse.ArgumentParser(
        prog="napari-wavelets",
        description="Denoise, enhance small details and find edges with wavelets and curvelets.",
    )
    version = f"%(prog)s {napari_wavelets.__version__}"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(dest="command", required=True)

    demo = commands.add_parser("demo", help="show a noisy image, its results and the widgets")
    demo.add_argument("image", nargs="?", type=Path, metavar="IMAGE", help="by default, a phantom")

    run = commands.add_parser(
        "run",
        help="run a recipe on files and folders",
        description="Run a recipe on files and folders. No display is needed.",
        epilog="Exit status: 0 if all went well, 1 if an input failed, 2 if nothing could start.",
    )
    run.add_argument("recipe", type=Path, metavar="RECIPE", help="a recipe's JSON file")
    run.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="an image file, an OME-Zarr, a DICOM series folder, or a folder to search for them",
    )
    run.add_argument(
        "-o", "--output", required=True, type=Path, metavar="FOLDER", help="where the results go"
    )
    run.add_argument(
        "--format",
        choices=list(FORMATS),
        help="by default, OME-Zarr, NIfTI and bundles keep theirs, and the rest become OME-TIFF",
    )
    run.add_argument(
        "--source-dtype",
        action="store_true",
        help="round the results back to each input's integer type",
    )
    run.add_argument(
        "--overwrite",
        action="store_true",
        help="redo finished inputs, and replace any file but an input that is in an output's place",
    )
    run.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="a dask.distributed scheduler, whose workers see the same files",
    )
    return parser


def _demo(image: Path | None) -> int:
    from napari_wavelets.plugin._demo import run_demo

    return run_demo(image)


def _run(options: argparse.Namespace) -> int:
    from tqdm import tqdm

    from napari_wavelets.pipeline import Recipe
    from napari_wavelets.pipeline._batch import Batch, summarise
    from napari_wavelets.pipeline._cluster import connected

    batch = Batch(
        Recipe.load(options.recipe),
        options.output,
        file_format=options.format,
        source_dtype=options.source_dtype,
        overwrite=options.overwrite,
        lazy=options.scheduler is not None,
    )
    outcomes = []
    bar_format = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining} {desc}"
    # Redirected to a log, the bar would otherwise fill it.
    interval = 0.1 if sys.stderr.isatty() else 30
    with (
        connected(options.scheduler),
        tqdm(total=1, bar_format=bar_format, mininterval=interval, miniters=0) as bar,
    ):
        for outcome in batch.run(
            _expanded(options.inputs),
            progress=lambda done: bar.update(max(done - bar.n, 0)),
            on_start=lambda path: bar.set_description_str(_printable(path.name), refresh=False),
        ):
            outcomes.append(outcome)
            bar.write(_printable(outcome.describe()))
    print(summarise(outcomes))
    failures = [outcome for outcome in outcomes if outcome.status == "failed"]
    for failure in failures:
        print(_printable(failure.describe()), file=sys.stderr)
    return _SOME_FAILED if failures else 0


def _expanded(paths: Sequence[Path]) -> list[Path]:
    """Expand patterns such as *.tif, which the shells of Windows leave to the program."""
    expanded = []
    for path in paths:
        matches = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
        expanded += [Path(match) for match in matches] or [path]
    return expanded


def _printable(text: str) -> str:
    """A file's name must not end the run because the console lacks one of its letters."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
