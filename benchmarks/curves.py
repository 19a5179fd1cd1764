"""How near plans come to the best on awkward shoreline curves: `python -m benchmarks.curves`."""

from pathlib import Path
from tempfile import TemporaryDirectory

from tests.controllers.test_rules_curves import SHAPES, share_of_best


def main() -> None:
    print("| Shoreline curve | Share of the best gain |\n|---|---|")
    with TemporaryDirectory() as folder:
        for shape in SHAPES:
            lowest = min(share_of_best(Path(folder), shape, seed) for seed in range(3))
            print(f"| {shape.capitalize()} | {lowest:.1%} |")


if __name__ == "__main__":
    main()
