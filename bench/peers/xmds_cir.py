"""A benchmark peer: runs the program that XMDS2 built from cir.xmds, and prints its moments as JSON.

Usage: xmds_cir.py FOLDER, where FOLDER holds the built program.
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

from moments import series_from_moments

V0 = 0.1


def main(folder):
    start = time.perf_counter()
    subprocess.run(["./xmds-cir"], cwd=folder, stdout=subprocess.DEVNULL, check=True)
    seconds = time.perf_counter() - start
    output = ElementTree.parse(Path(folder, "xmds-cir.xsil"))
    paths = int(output.find("driver").get("paths"))
    table = "".join(output.find("XSIL/Array[@Name='data']/Stream").itertext())
    # Each row holds the time, four raw moments of log(P), and four raw moments of V - V0.
    rows = [[float(word) for word in line.split()] for line in table.strip().splitlines()]
    observables = {
        "lnP": series_from_moments([row[1:5] for row in rows], paths),
        "V": series_from_moments([row[5:9] for row in rows], paths, V0),
    }
    times = [row[0] for row in rows]
    print(json.dumps({"paths": paths, "seconds": seconds, "times": times, "observables": observables}))


if __name__ == "__main__":
    main(sys.argv[1])
