"""A whole process, from files to a summary, beside the hand-written PyMC script, at equal ESS.

The peer takes 2 × 2,000 draws, PyMC's usual total. We take as many as reach at least the same worst ESS.
"""

import os
import tempfile

from measuring import child, main


def run(workloads):
    with tempfile.TemporaryDirectory() as folder:
        # Empty caches, so that the first run pays for all compiling.
        os.environ |= {
            "NUMBA_CACHE_DIR": f"{folder}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
        }
        for name in workloads:
            yield f"{name}, pymc: seconds, first run", child("scripts.py", "pymc", name, 10)[0]
            peer_seconds, peer = child("scripts.py", "pymc", name, 2000)
            yield f"{name}, pymc: seconds, second run", peer_seconds
            yield f"{name}, pymc: of which compiling", peer["compile"]
            yield f"{name}, pymc: worst ESS", peer["ess"]
            seconds, ours = child("scripts.py", "ssfbayes", name, draws := 1000)
            yield f"{name}, ssfbayes: seconds, first run", seconds
            while True:
                draws = int(draws * 1.1 * peer["ess"] / ours["ess"])
                seconds, ours = child("scripts.py", "ssfbayes", name, draws)
                if ours["ess"] >= peer["ess"]:
                    break
            yield f"{name}, ssfbayes: seconds, second run", seconds
            yield f"{name}, ssfbayes: worst ESS", ours["ess"]
            yield f"{name}: times faster", peer_seconds / seconds


if __name__ == "__main__":
    main(run, __doc__, workloads=["deer", "otters"])
