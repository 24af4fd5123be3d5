import json
import subprocess
import sys

from tests.surface import RECORD, surface


def test_public_names_and_signatures_are_those_recorded():
    """Entries may be added to the record. None may be changed or removed: users' programs rely on them."""
    assert surface() == json.loads(RECORD.read_text())


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, ssfbayes; print(*sorted({'pymc', 'numba', 'pytensor', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""
