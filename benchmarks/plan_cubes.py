"""The time that `sparc2d plan` takes to check an archive of compressed cubes."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml

from sparc2d.storage.jsoc import write_cube


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cubes", type=int, default=1000)
    count = parser.parse_args().cubes
    config = yaml.safe_load((Path(__file__).parents[1] / "config/observed.yaml").read_text())
    config["models"] = {"supergranule": {"cubes": "*.fits"}}
    with tempfile.TemporaryDirectory() as name:
        # No image is read, so blank ones do. The header has about as many keywords as JSOC's.
        keywords = {f"KEY{n}": "text" for n in range(80)} | {"MIDTIME": "2014.01.28_16:00:00_TAI"}
        model = Path(name, "model")
        write_cube(
            model, np.zeros((640, 128, 128), "f4"), 1.4, 45, keywords | {"OBJECT": "########"}
        )
        for n in range(count):
            Path(name, f"{n}.fits").write_bytes(model.read_bytes().replace(b"########", b"%8d" % n))
        Path(name, "config.yaml").write_text(yaml.safe_dump(config))
        command = ["-c", "from sparc2d.cli import main; main()", "plan", "--configfile=config.yaml"]
        start = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen([sys.executable, *command], cwd=name).pid, 0)
    print(f"{time.perf_counter() - start:.0f} s, {usage.ru_utime + usage.ru_stime:.0f} CPU s")
    sys.exit(os.waitstatus_to_exitcode(status))


if __name__ == "__main__":
    main()
