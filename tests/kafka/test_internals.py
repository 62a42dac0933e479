import re
import subprocess
import sys

from tests.conftest import ROOT

_SCRIPT = """
import asyncio, contextlib, importlib, pkgutil, sys
import aiokafka

for found in pkgutil.walk_packages(aiokafka.__path__, "aiokafka."):
    importlib.import_module(found.name)

def everything():
    modules = [m for name, m in sys.modules.items() if name.startswith("aiokafka")]
    classes = [c for m in modules for c in vars(m).values() if isinstance(c, type)]
    return {(id(each), k): id(v) for each in modules + classes for k, v in vars(each).items()}

before = everything()
from gateway.client import Client, GatewayError
from gateway.tools.local.child import free_port

async def use():
    with contextlib.suppress(GatewayError):
        async with Client.connect(f"127.0.0.1:{free_port()}", "ABCFR"):
            pass

asyncio.run(use())
after = everything()
print(len(before) > 1000, [name for (at, name), was in before.items() if after[at, name] != was])
"""


def test_one_file_imports_what_aiokafka_does_not_document():
    undocumented = re.compile(r"(from|import) aiokafka\.(?!(abc|admin|errors)\s)")
    sources = (ROOT / "gateway").rglob("*.py")
    found = [path for path in sources if undocumented.search(path.read_text())]
    assert found == [ROOT / "gateway" / "kafka" / "internals.py"]


def test_the_client_leaves_a_firms_own_aiokafka_as_it_is():
    result = subprocess.run([sys.executable, "-c", _SCRIPT], capture_output=True, text=True)
    assert result.stdout == "True []\n", result.stderr
