"""Process-wide JAX settings, which the command always applies, and a program if it asks."""

import os
import re

import jax
import jaxlib

from jaxpark.cli import cache

_EXTRA_OPTIONS = "--xla_backend_extra_options="
_OPTIONS = {
    # Compile a loop as a whole, and not operation by operation. It then runs on one core, which is
    # slower for a loop over more bytes than these, as on a large map.
    "xla_cpu_small_while_loop_byte_threshold": "4000000",
    # Unrolling makes batched loops slower to compile, and no faster to run.
    "xla_cpu_disable_loop_unrolling": "true",
    # See `jaxpark.numerics.compilation.QUICK_OPTIONS`.
    "xla_cpu_disable_new_fusion_emitters": "true",
}
_VECTORS, _VECTORS_KNOWN_TO = "xla_cpu_prefer_vector_width", (0, 10)
"""XLA aborts the process on a flag that it does not know, and cannot be asked beforehand. So this
one is set only up to the last jaxlib that is known to have it."""


def configure(*, all_cores: bool = False) -> None:
    """Give this process the command's disk cache and its XLA options for a CPU.

    Call it before the first array is made, since XLA reads its options only once. What you have set
    through the environment stays. `all_cores` makes each core a JAX device, which `sweep` and
    `frontier` share their work over.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    for name, value in _OPTIONS.items():
        flags = with_extra_option(flags, name, value)
    os.environ["XLA_FLAGS"] = with_wide_vectors(flags)
    chosen = "xla_force_host_platform_device_count" in flags or "JAX_NUM_CPU_DEVICES" in os.environ
    if all_cores and not chosen:
        jax.config.update("jax_num_cpu_devices", usable_cores())
    cache.enable()


def with_extra_option(flags: str, name: str, value: str) -> str:
    """XLA's flags, plus one of its extra options. XLA ignores those that it does not know."""
    names_a_file = flags.strip() and not flags.lstrip().startswith("--")
    if names_a_file or name in flags:
        return flags
    # A second --xla_backend_extra_options could displace the user's, so ours joins theirs.
    joined, count = re.subn(rf"{_EXTRA_OPTIONS}[\"']?", rf"\g<0>{name}={value},", flags)
    return joined if count else f"{flags} {_EXTRA_OPTIONS}{name}={value}".strip()


def with_wide_vectors(flags: str) -> str:
    """XLA's flags, plus one that lets it use 512-bit vectors on a processor that has them."""
    known = tuple(map(int, jaxlib.__version__.split(".")[:2])) <= _VECTORS_KNOWN_TO
    if not known or not flags.lstrip().startswith("--") or _VECTORS in flags:
        return flags
    return f"{flags} --{_VECTORS}=512"


def usable_cores() -> int:
    """The cores that this process may run on, which can be fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
