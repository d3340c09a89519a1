"""What tells one copy of jaxpark from another: two checkouts can have the same version number."""

import functools
import hashlib
from pathlib import Path

from jaxpark import __version__


@functools.cache
def fingerprint() -> str:
    """The version, and a hash of the package's source whatever its line ends."""
    package, digest = Path(__file__).parent, hashlib.sha256()
    files = {file.relative_to(package).as_posix(): file for file in package.rglob("[!.]*.py")}
    for name in sorted(files):
        digest.update(name.encode() + b"\0" + files[name].read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:12]}"
