import json
import os
import subprocess
import sys

import pytest

from jaxpark.cli import cache
from jaxpark.cli.runtime import usable_cores, with_extra_option, with_wide_vectors

OPTION = "xla_cpu_small_while_loop_byte_threshold"

# The real entry point, with a command that compiles one small loop and reports on JAX.
PROBE = """
import json, sys, jax
from jaxpark.cli import main, solve

def run(args):
    events = []
    jax.monitoring.register_event_listener(events.append)
    value = jax.jit(lambda x: jax.lax.fori_loop(0, 3, lambda _, x: 2 * x, x))(1.0)
    hit = "/jax/compilation_cache/cache_hits" in events
    print(json.dumps({"value": float(value), "hit": hit, "devices": jax.device_count("cpu")}))

def add_parser(subparsers):
    subparsers.add_parser("probe").set_defaults(run=run, all_cores=True)

solve.add_parser = add_parser
sys.exit(main.main())
"""

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="moves the cache by XDG_CACHE_HOME")


def probe(home, **settings):
    kept = {key: value for key, value in os.environ.items() if not key.startswith(("JAX", "XLA"))}
    environment = kept | {"XDG_CACHE_HOME": str(home)} | settings
    command = [sys.executable, "-c", PROBE, "probe"]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert (done.returncode, done.stderr) == (0, "")
    report = json.loads(done.stdout)
    assert report["value"] == 8
    return report


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", f"--xla_backend_extra_options={OPTION}=1000000000"),
        ("--a=1", f"--a=1 --xla_backend_extra_options={OPTION}=1000000000"),
        ("--xla_backend_extra_options=b=1", f"--xla_backend_extra_options={OPTION}=1000000000,b=1"),
        (f"--xla_backend_extra_options={OPTION}=5", f"--xla_backend_extra_options={OPTION}=5"),
        ("flags.txt", "flags.txt"),
    ],
)
def test_the_users_xla_flags_stay(flags, expected):
    assert with_extra_option(flags, OPTION, "1000000000") == expected


@linux_only
def test_the_cache_is_private_and_mends_itself(tmp_path):
    assert probe(tmp_path) == {"value": 8, "hit": False, "devices": usable_cores()}
    assert (tmp_path / "jaxpark").stat().st_mode & 0o777 == 0o700
    for entry in (tmp_path / "jaxpark").iterdir():
        entry.write_bytes(entry.read_bytes()[:100])
    assert not probe(tmp_path)["hit"]
    assert probe(tmp_path)["hit"]


@linux_only
def test_the_users_choices_stay_even_if_their_cache_cannot_be_written(tmp_path):
    (blocked := tmp_path / "file").touch()
    report = probe(tmp_path, JAX_COMPILATION_CACHE_DIR=f"{blocked}/cache", JAX_NUM_CPU_DEVICES="3")
    assert report["devices"] == 3
    assert list(tmp_path.iterdir()) == [blocked]


@linux_only
def test_the_cache_folder_is_bounded_and_never_trusted_once_open(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(cache, "MAX_BYTES", 15)
    folder = cache.private_folder()
    for time, name in enumerate(["old-cache", "new-cache"]):
        (folder / name).write_bytes(bytes(10))
        os.utime(folder / name, (time, time))
    assert list(cache.private_folder().iterdir()) == [folder / "new-cache"]
    folder.chmod(0o777)
    assert not list(cache.private_folder().iterdir())
    assert folder.stat().st_mode & 0o777 == 0o700
    monkeypatch.setattr(os, "getuid", lambda: -1)
    assert cache.private_folder() is None
    folder.rmdir()
    folder.touch()
    assert cache.private_folder() is None


def test_no_flag_is_given_to_a_jaxlib_that_may_not_know_it(monkeypatch):
    monkeypatch.setattr("jaxlib.__version__", "0.10.2")
    assert "vector_width" in with_wide_vectors("--a=1")
    monkeypatch.setattr("jaxlib.__version__", "7.0.0")
    assert with_wide_vectors("--a=1") == "--a=1"


def test_an_extra_option_that_xla_does_not_know_is_ignored(tmp_path):
    assert probe(tmp_path, XLA_FLAGS=with_extra_option("", "xla_cpu_no_such_option", "true"))
