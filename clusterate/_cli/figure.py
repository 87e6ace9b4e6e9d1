"""A result's plot as the content of an image file."""

import io
import logging
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

from clusterate._cli.errors import UsageError
from clusterate._errors import import_extra

IMAGE_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff")
_DOTS_PER_INCH = 200


def image_format(path: str) -> str:
    suffix = PurePath(path).suffix.lower().removeprefix(".")
    if suffix not in IMAGE_FORMATS:
        raise UsageError(f"--plot {path!r} must end in one of .{', .'.join(IMAGE_FORMATS)}.")
    return suffix


def load_pyplot() -> Any:
    # Its log lines are about caches and font searches.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    import_extra("matplotlib", "plot", "--plot").use("agg")
    return import_extra("matplotlib.pyplot", "plot", "--plot")


def draw(plot: Callable[[], Any], path: str) -> bytes:
    pyplot, image = load_pyplot(), io.BytesIO()
    # Given no axes, the result sizes the figure to its rows.
    figure = plot().figure
    try:
        figure.savefig(image, format=image_format(path), dpi=_DOTS_PER_INCH, bbox_inches="tight")
    finally:
        pyplot.close(figure)
    return image.getvalue()
