"""Runs `select` on PLINK's files, and prints what it took and found. The argument is its options, as JSON."""

import json
import re
import sys
import time
from pathlib import Path

if __name__ == "__main__":
    start = time.perf_counter()
    import koxkit

    result = koxkit.select(**json.loads(sys.argv[1]))
    seconds = time.perf_counter() - start
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e9
    print(json.dumps({"seconds": seconds, "peak": peak, "members": result.selected_members}))
