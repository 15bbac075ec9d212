"""Whether `synth --like` gives the Moho the sd that the real station has. Name stations to run only those."""

import sys

from common import OUT, need_shared, resumable, table  # isort: skip

import nodal
from real_stations import others
from support import real_station

import mcinv

NODES = "BY002", "BY020", "BY041", "BY062", "BY083", "AT008", "AT032", "AT053", "QB11", "QB32"


def twin(name):
    folder = OUT / "twins" / name
    if name in NODES:
        station = nodal.station(name)
    else:
        station = mcinv.read_station(
            others(folder)[name] if name == "u15a" else real_station(name, folder)
        )
    real = mcinv.invert(station, jobs=1)
    copy = mcinv.invert(mcinv.synthesize(real.mean_model(), folder / "twin", like=station), jobs=1)
    first, second = (float(result["moho_depth"].std()) for result in (real, copy))
    return name, first, second, second / first


if __name__ == "__main__":
    need_shared()
    names = sys.argv[1:] or ["h55a", "snu", "u15a", *NODES]
    table(["Station", "Real sd (km)", "Its twin's", "Ratio"], resumable("twins", twin, names))
