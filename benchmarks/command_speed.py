"""The whole ``reweight`` command: the worm on a shared machine, and the fly against igraph.

Usage: python benchmarks/command_speed.py DATA_FOLDER
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from connectome_speed import run_igraph
from measure import seconds

THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def reweight(*arguments, one_thread=False):
    environment = {name: text for name, text in os.environ.items() if name not in THREAD_SETTINGS}
    environment |= dict.fromkeys(THREAD_SETTINGS if one_thread else (), "1")
    command = [sys.executable, "-m", "torch_dagger", "reweight", "--drop-self-loops", *arguments]
    return lambda: subprocess.run(command, env=environment, check=True, capture_output=True)


def in_turns(label, first, second, rounds):
    times = np.array([(seconds(first), seconds(second)) for _ in range(rounds)])
    ratios, (ours, theirs) = times[:, 0] / times[:, 1], np.median(times, axis=0)
    print(f"{label}: {ours:.2f} s / {theirs:.2f} s, {np.median(ratios):.2f} {ratios.round(2)}")


if __name__ == "__main__":
    data = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as folder:
        worm = [data / "aconnectome_white_1986_whole.csv", "--where", "type=chemical"]
        worm += ["-o", Path(folder, "worm.csv")]
        pair = reweight(*worm), reweight(*worm, one_thread=True)
        in_turns("worm, default threads over one", *pair, rounds=3)
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
            try:
                in_turns("the same beside a busy process", *pair, rounds=5)
            finally:
                busy.kill()
        fly = [data / "right_synaptic_matrix.npz", "--labels", data / "right_root_id_to_index.csv"]
        fly += ["--neurons", data / "neurons.csv.gz", "--unknown", "keep"]
        fly += ["-o", Path(folder, "fly.npz")]
        in_turns("fly, over igraph's ordering alone", reweight(*fly), run_igraph(data), rounds=3)
