"""Draw the pictures of docs/recipes.md by following its text: python -m tools.recipe_figures [NAME…]"""

import sys
from contextlib import chdir
from tempfile import TemporaryDirectory

import matplotlib
from PIL import Image

from tests.manual import RECIPES, follow, pictures, recipes

HEIGHT = 520


def main(chosen: list[str]) -> None:
    matplotlib.use("agg")
    for name, text in recipes().items():
        if chosen and name not in chosen:
            continue
        with TemporaryDirectory() as folder, chdir(folder):
            follow(text)
            for link, drawn in pictures(text).items():
                with Image.open(drawn) as image:
                    small = image.convert("RGB")
                small.thumbnail((3 * HEIGHT, HEIGHT), Image.Resampling.LANCZOS)
                small.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1).save(
                    RECIPES.parent / link, optimize=True
                )
                print(RECIPES.parent / link, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
