"""The command line and the closing picture that the examples share."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np


def command_line(script, description, size):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--size", type=int, default=size, help="size of the problem")
    parser.add_argument("--output", default=Path(script).stem + ".png", help="picture to write")
    return parser


def save(figure, path):
    figure.savefig(path, dpi=110)
    print(f"Saved {path}")


def save_images(images, path, columns=None):
    """Draw a dictionary of titles and images, each on its own grey scale."""
    columns = columns or len(images)
    rows = len(images) // columns
    figure, axes = plt.subplots(
        rows, columns, figsize=(3.6 * columns, 3.9 * rows), layout="constrained"
    )
    for ax, (title, image) in zip(np.ravel(axes), images.items(), strict=True):
        if image.ndim == 3:
            ax.imshow(image.clip(0, 1))
        else:
            black, white = np.percentile(np.ma.compressed(image), [0.5, 99.9])
            ax.imshow(image, cmap="gray", vmin=black, vmax=white, aspect="auto")
        ax.set_box_aspect(1)
        ax.set_title(title)
        ax.set_axis_off()
    save(figure, path)
