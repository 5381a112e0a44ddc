"""Find Gazebo 11, or unpack Debian's packages of it into a cache folder, and build our plugin.

The cached copy needs neither root nor a chroot: its programs run under its own loader.
"""

import fcntl
import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from coco_ros.runtime.errors import CocoError, UnavailableError
from coco_ros.runtime.resources import resource_path
from coco_ros.runtime.storage.files import atomic_path

_SUITE = "bullseye"  # the last Debian release with Gazebo 11
_PACKAGES = "gazebo,libgazebo-dev,g++,pkg-config"
_KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")
_FREE_BYTES = 3 << 30
_TRIPLET = sysconfig.get_config_var("MULTIARCH") or "x86_64-linux-gnu"


@dataclass(frozen=True)
class Gazebo:
    """A Gazebo 11: the system's own when `root` is None, else the one unpacked under `root`."""

    root: Path | None

    @property
    def plugin(self) -> Path:
        """Where the lockstep plugin is kept, named after its source and this Gazebo."""
        source = resource_path("gazebo", "lockstep.cc").read_bytes()
        digest = hashlib.sha256(source).hexdigest()[:12]
        return cache_folder() / f"lockstep-{'cached' if self.root else 'system'}-{digest}.so"

    def command(self, program: str) -> list[str]:
        """The start of a command line that runs one of its programs, such as `gzserver`."""
        if self.root is None:
            return [program]
        base, libraries = self.root / "lib" / _TRIPLET, self.root / "usr/lib" / _TRIPLET
        # Debian's alternatives would link the two numerical libraries, but no script was run.
        extra = [libraries / name for name in ("blas", "lapack", "pulseaudio", "OGRE-1.9.0")]
        search = os.pathsep.join(map(str, [base, libraries, self.root / "usr/lib", *extra]))
        loader = next(base.glob("ld-2.*.so"))
        return [str(loader), "--library-path", search, str(self.root / "usr/bin" / program)]

    def environment(self) -> dict[str, str]:
        """What its programs need in order to find their data."""
        if self.root is None:
            return {}
        libraries, share = self.root / "usr/lib" / _TRIPLET, self.root / "usr/share"
        return {
            "GAZEBO_RESOURCE_PATH": str(share / "gazebo-11"),
            "GAZEBO_MODEL_PATH": str(share / "gazebo-11/models"),
            "OGRE_RESOURCE_PATH": str(libraries / "OGRE-1.9.0"),
            "QT_PLUGIN_PATH": str(libraries / "qt5/plugins"),
            "LIBGL_DRIVERS_PATH": str(libraries / "dri"),
        }


def cache_folder() -> Path:
    """`$XDG_CACHE_HOME/coco_ros`, by default `~/.cache/coco_ros`."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "coco_ros"


def find_or_install() -> Gazebo:
    """A Gazebo 11 with the plugin built. Raises UnavailableError, naming what to install."""
    gazebo = Gazebo(None if _is_installed() else cache_folder() / "gazebo11")
    if gazebo.plugin.exists() and (gazebo.root is None or gazebo.root.exists()):
        return gazebo
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        with open(cache_folder() / "gazebo11.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if gazebo.root and not gazebo.root.exists():
                _unpack(gazebo.root)
            if not gazebo.plugin.exists():
                _build_plugin(gazebo)
    except OSError as error:
        raise UnavailableError(
            f"cannot set up Gazebo 11 in {cache_folder()}: {error.strerror}; "
            "set XDG_CACHE_HOME to a folder that you can write to"
        ) from None
    return gazebo


def _is_installed() -> bool:
    """Whether the system has Gazebo 11 and all that it takes to build a plugin for it."""
    if not all(map(shutil.which, ("gzserver", "pkg-config", "g++"))):
        return False
    check = ["pkg-config", "--exists", "gazebo >= 11", "gazebo < 12"]
    return subprocess.run(check, check=False).returncode == 0


def _unpack(root: Path) -> None:
    if not shutil.which("mmdebstrap") or not _KEYRING.exists():
        raise UnavailableError(
            "Gazebo 11 is not installed; install it with its headers (gazebo, libgazebo-dev, g++), "
            "or run `sudo apt-get install mmdebstrap debian-archive-keyring` and retry"
        )
    if shutil.disk_usage(root.parent).free < _FREE_BYTES:
        raise UnavailableError(
            f"Gazebo 11 needs {_FREE_BYTES >> 30} GB free in {root.parent}; "
            "make room, or set XDG_CACHE_HOME to a folder on another disk"
        )
    print(f"Setting up Gazebo 11 in {root} (once: a few minutes, 2 GB)", file=sys.stderr)
    draft = root.with_suffix(".partial")
    shutil.rmtree(draft, ignore_errors=True)
    options = ["--mode=chrootless", "--variant=extract", f"--include={_PACKAGES}"]
    _run(
        ["mmdebstrap", *options, _SUITE, str(draft), *_mirror()],
        f"if your mirror lacks Debian {_SUITE}, set COCO_DEBIAN_MIRROR to one that has it",
    )
    _keep_links_inside(draft)
    draft.rename(root)


def _mirror() -> list[str]:
    """The Debian mirror that the user or apt names; none leaves the choice to mmdebstrap."""
    mirror = os.environ.get("COCO_DEBIAN_MIRROR")
    if not mirror:
        query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
        found = subprocess.run(query, capture_output=True, text=True, check=False).stdout.split()
        mirror = next(iter(found), None)
    return [f"deb [signed-by={_KEYRING}] {mirror} {_SUITE} main"] if mirror else []


def _keep_links_inside(root: Path) -> None:
    """Make absolute links relative: with no chroot they would lead to the host's files."""
    for folder, folders, files in os.walk(root):
        for name in folders + files:
            link = Path(folder, name)
            if link.is_symlink() and (target := link.readlink()).is_absolute():
                link.unlink()
                link.symlink_to(os.path.relpath(root / target.relative_to("/"), folder))


def _build_plugin(gazebo: Gazebo) -> None:
    print("Building the Gazebo plugin (once: under a minute)", file=sys.stderr)
    compiler, environment = ["g++"], dict(os.environ)
    if root := gazebo.root:
        libraries = root / "usr/lib" / _TRIPLET
        folders = [libraries, root / "usr/lib", root / "usr/share"]
        # The compiler starts programs of its own, so it runs on the host's loader and C library.
        compiler = [str(root / "usr/bin/g++"), f"--sysroot={root}", f"-B{root}/usr/bin"]
        environment = {
            "PATH": os.defpath,
            "LD_LIBRARY_PATH": str(libraries),
            "PKG_CONFIG_LIBDIR": os.pathsep.join(str(path / "pkgconfig") for path in folders),
        }
    advice = f"delete {root} and retry" if root else "install libgazebo-dev and g++"
    query = [*gazebo.command("pkg-config"), "--cflags-only-I", "gazebo"]
    flags = shlex.split(_run(query, advice, environment))
    # "-I=" puts a folder under the sysroot. gzserver itself supplies the libraries.
    includes = [flag.replace("-I", "-I=", 1) if root else flag for flag in flags]
    source = resource_path("gazebo", "lockstep.cc")
    with atomic_path(gazebo.plugin) as draft:
        options = ["-std=c++17", "-shared", "-fPIC", *includes, "-o", str(draft)]
        _run([*compiler, *options, str(source)], advice, environment)


def _run(command: Sequence[str], advice: str, environment: dict[str, str] | None = None) -> str:
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        log = cache_folder() / "gazebo11.log"
        log.write_text(done.stdout + done.stderr)
        raise UnavailableError(f"setting up Gazebo 11 failed (see {log}); {advice}")
    return done.stdout


if __name__ == "__main__":
    try:
        print("Gazebo 11 is ready:", find_or_install().root or shutil.which("gzserver"))
    except CocoError as failure:
        sys.exit(str(failure))
