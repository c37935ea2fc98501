"""Redraws the pictures in formalism_docs/pictures from the examples.

Text is measured in the fonts of this machine. Install Arial or Liberation Sans first, so that the
boxes fit the font in which most browsers will show them.
"""

import runpy
from pathlib import Path

from habm.diagrams import draw

ROOT = Path(__file__).resolve().parents[1]
MODELS = {
    "bouncing_ball": "Ball",
    "cell_colony": "Colony",
    "thermostat": "Thermostat",
    "two_tanks": "Plant",
    "waiting_line": "Bank",
}


def main() -> None:
    for example, name in MODELS.items():
        model = runpy.run_path(str(ROOT / "examples" / f"{example}.py"))[name]
        path = ROOT / "formalism_docs" / "pictures" / f"{example}.svg"
        draw(model, path)
        print(path.relative_to(ROOT))


if __name__ == "__main__":
    main()
