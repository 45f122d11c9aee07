"""Runs the compiled cir.xmds and prints its moments as JSON.

Usage: xmds_cir.py FOLDER    (where xmds2 has built it)
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

from moments import describe

V0 = 0.1


def main(folder):
    start = time.perf_counter()
    subprocess.run(["./xmds-cir"], cwd=folder, stdout=subprocess.DEVNULL, check=True)
    seconds = time.perf_counter() - start
    output = ElementTree.parse(Path(folder, "xmds-cir.xsil"))
    paths = int(output.find("driver").get("paths"))
    table = "".join(output.find("XSIL/Array[@Name='data']/Stream").itertext())
    rows = [[float(word) for word in line.split()] for line in table.strip().splitlines()]
    observables = {
        "lnP": describe([row[1:5] for row in rows], paths),
        "V": describe([row[5:9] for row in rows], paths, V0),
    }
    times = [row[0] for row in rows]
    print(json.dumps({"paths": paths, "seconds": seconds, "times": times, "observables": observables}))


if __name__ == "__main__":
    main(sys.argv[1])
