"""Peak memory and time of `napari-wavelets run` on an OME-Zarr, file to file.

    python -m tests.benchmarks.large [--gib 4] [--side 8192] [--workers N] [--folder SCRATCH]

The scratch folder needs about three times the image's size. An input of 0.25 GiB or less is not
tiled, but read whole.
"""

import argparse
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import dask.array as da
import numpy as np
import psutil

import napari_wavelets as nw
from tests.benchmarks.common import print_table

GIB = 2**30
COMMAND = "import sys; from napari_wavelets.cli import main; sys.exit(main())"


def photon_counts(block_info=None):
    """One block of a 16-bit camera's view of crossing waves."""
    where = block_info[None]["array-location"]
    z, y, x = np.ogrid[tuple(slice(*ends) for ends in where)]
    photons = np.float32(60 + 50 * np.sin(y / 9 + z)) + np.float32(25 + 25 * np.sin(x / 13))
    generator = np.random.default_rng([start for start, _ in where])
    # Normal with Poisson's variance, which is five times quicker to draw.
    photons += np.sqrt(photons) * generator.standard_normal(photons.shape, np.float32)
    return (100 + 2 * photons).astype(np.uint16)


def write_input(path, shape):
    chunks = da.empty(shape, chunks=(1, 1024, 1024)).chunks
    image = da.map_blocks(photon_counts, chunks=chunks, meta=np.empty((0, 0, 0), np.uint16))
    record = nw.io.Record(image, scale=(0.5, 0.1, 0.1), units=["micrometer"] * 3)
    nw.io.write(path, [record])


def run_watched(arguments, others):
    """Seconds taken, and the peak of the memory that the command and `others` hold together."""
    start, peak = time.perf_counter(), 0
    with psutil.Popen([sys.executable, "-c", COMMAND, *map(str, arguments)]) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(at.memory_info().rss for at in (process, *others)))
            time.sleep(0.02)
    if process.returncode:
        sys.exit("The run failed.")
    return time.perf_counter() - start, peak


def seam_error(source, output):
    """The worst difference from an in-memory run round the middle, where tiles meet."""
    image, result = (nw.io.read(path, lazy=True)[0] for path in (source, output))
    plane, middle = len(image.data) // 2, image.data.shape[-1] // 2
    crop = slice(max(middle - 1024, 0), middle + 1024)
    recipe = nw.Recipe.from_metadata(result.metadata, pinned=True)
    expected = recipe.run(np.asarray(image.data[plane, crop, crop]), spacing=image.spacing[1:])
    inner = slice(len(expected) // 4, -len(expected) // 4)
    difference = np.asarray(result.data[plane, crop, crop]) - expected
    return np.abs(difference[inner, inner]).max() / np.ptp(expected)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gib", type=float, default=4, help="the size of the 16-bit input")
    parser.add_argument("--side", type=int, default=8192, help="the side of a plane")
    parser.add_argument("--workers", type=int, help="use a local cluster of so many processes")
    parser.add_argument("--folder", help="where to put the temporary files")
    parser.add_argument("--recipe", help="by default, denoise with its defaults")
    options = parser.parse_args()
    shape = (max(round(options.gib * GIB / 2 / options.side**2), 1), options.side, options.side)
    recipe = nw.Recipe.load(options.recipe) if options.recipe else nw.Recipe([("denoise", {})])

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=options.folder)))
        source = folder / "input.ome.zarr"
        write_input(source, shape)
        recipe.save(folder / "recipe.json")
        recipe.run(photon_counts({None: {"array-location": [(0, 1), (0, 512), (0, 512)]}}))
        arguments, workers = ["run", folder / "recipe.json", source, "-o", folder / "out"], []
        if options.workers:
            from distributed import LocalCluster

            cluster = LocalCluster(
                n_workers=options.workers,
                threads_per_worker=1,
                host="127.0.0.1",
                # With None, the scheduler would still claim the dashboard's usual port.
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
            )
            arguments += ["--scheduler", stack.enter_context(cluster).scheduler_address]
            workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]
        seconds, peak = run_watched(arguments, workers)
        error = seam_error(source, next((folder / "out").iterdir()))

    pixels = int(np.prod(shape))
    print_table(
        ["input", "GiB", "peak memory, GiB", "seconds", "Mpixel/s", "error / range"],
        [
            [
                " × ".join(map(str, shape)),
                2 * pixels / GIB,
                peak / GIB,
                round(seconds),
                pixels / seconds / 1e6,
                f"{error:.0e}",
            ]
        ],
    )


if __name__ == "__main__":
    main()
