"""The wavelet codec's tables. The trained ones are read from the specification itself."""

from pathlib import Path


def read_trained() -> dict[str, list[list[int]]]:
    tables: dict[str, list[list[int]]] = {}
    for line in (Path(__file__).parent.parent / "codecs" / "wavelet-tables.txt").read_text().splitlines():
        if line.startswith("["):
            rows = tables[line.strip("[]")] = []
        elif line and not line.startswith("#"):
            rows.append([int(word) for word in line.split()])
    return tables


TRAINED = read_trained()
MAGNITUDE_CHANCES = TRAINED["MAGNITUDE_CHANCES"]
FLAG_CHANCES = [value for row in TRAINED["FLAG_CHANCES"] for value in row]
MAGNITUDE_WEIGHTS = TRAINED["MAGNITUDE_WEIGHTS"]
SIGN_WEIGHTS = TRAINED["SIGN_WEIGHTS"]

GAIN = [4617, 4165, 3494, 2988, 2586, 2246, 1952, 1698, 1476, 1284, 1117]
GAIN += [971, 845, 735, 639, 556, 484, 421, 366, 318, 277]

LIFTS = [(1, -6497), (0, -217), (1, 3616), (0, 1817)]

TAPS = [
    (0, 1024, 0, 0),
    (-35, 945, 135, -21),
    (-56, 840, 280, -40),
    (-65, 715, 429, -55),
    (-64, 576, 576, -64),
    (-55, 429, 715, -65),
    (-40, 280, 840, -56),
    (-21, 135, 945, -35),
]
