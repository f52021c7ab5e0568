"""Keeps LSL on this machine. By hand: export LSLAPICFG=$(python -m tests.live.confined)"""

import os
import tempfile
import uuid
from pathlib import Path

SESSION = uuid.uuid4().hex  # one for the process, however often it is confined


def confine(folder):
    """Confine this process and its children. liblsl reads the file once, when first used."""
    path = Path(folder) / "lsl_api.cfg"
    path.write_text(
        "[ports]\nIPv6 = disable\n"
        "[multicast]\nResolveScope = machine\nMachineAddresses = {127.0.0.1}\n"
        "ListenAddress = 127.0.0.1\nInterfaces = {127.0.0.1}\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {SESSION}\n"
        "[log]\nlevel = -3\n"
    )
    os.environ["LSLAPICFG"] = str(path)
    return path


if __name__ == "__main__":
    print(confine(tempfile.mkdtemp()))
