"""`auditwheel repair`, which also packs zlib and Expat. Its policy takes them for granted."""

import json
import sys
import tempfile
from pathlib import Path

from auditwheel import policy
from auditwheel.libc import Libc
from auditwheel.main import main

PACKED = {"libz.so.1", "libexpat.so.1"}

if __name__ == "__main__":
    policies = json.loads(policy._POLICY_JSON_MAP[Libc.GLIBC].read_text())
    for entry in policies:
        entry["lib_whitelist"] = sorted(set(entry["lib_whitelist"]) - PACKED)
    with tempfile.NamedTemporaryFile("w") as file:
        json.dump(policies, file)
        file.flush()
        policy._POLICY_JSON_MAP[Libc.GLIBC] = Path(file.name)
        sys.argv.insert(1, "repair")
        sys.exit(main())
