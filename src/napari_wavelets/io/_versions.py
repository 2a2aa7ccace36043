"""The version that every stored format carries."""

from typing import Any

from napari_wavelets.core._checks import check_integer


def check_version(what: str, version: Any, newest: int) -> None:
    if check_integer(f"the 'version' of {what}", version, at_least=1) > newest:
        raise ValueError(
            f"{what} has version {version}, which is newer than this napari-wavelets reads "
            f"(version {newest}); upgrade napari-wavelets"
        )
