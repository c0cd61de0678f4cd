"""Where chains run: on the cores of one CPU device, or sharded over the devices of every host."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh

from jaxts._backend._platform import is_cpu, is_wide
from jaxts.execution._resources import num_cores

AXIS = "chains"
# Observations in one device's group of chains. On a CPU vmap pays only for short series, and only
# when there are enough chains to repay its longer compilation.
_CPU_GROUP_SIZE = 2048
_MIN_CHAINS_TO_VECTORISE = 16
# More lanes than this keep no device busier. Its memory may allow fewer.
_MAX_WIDE_LANES = 2**15
_CHOSEN: ContextVar[tuple[jax.Device, ...]] = ContextVar("devices", default=())


class Layout(NamedTuple):
    """Each of ``num_threads`` calls one program, which runs ``width`` chains on each device."""

    num_threads: int
    num_devices: int
    width: int

    @property
    def group_size(self) -> int:
        """The chains in one call."""
        return self.num_devices * self.width

    @property
    def mesh(self) -> Mesh | None:
        """The usable devices in a row, if there are several."""
        return None if self.num_devices == 1 else Mesh(np.array(usable_devices()), (AXIS,))

    def evened(self, num_chains: int) -> "Layout":
        """The narrowest layout that needs no more groups, so that few lanes are left empty."""
        share = -(-num_chains // (self.num_threads * self.num_devices))
        return self._replace(width=-(-share // -(-share // self.width)))


def usable_devices() -> tuple[jax.Device, ...]:
    """Those of the caller's ``jax.set_mesh``, or its ``jax.default_device``, or else all."""
    if _CHOSEN.get():
        return _CHOSEN.get()
    mesh, default = jax.sharding.get_mesh(), jax.default_device.value
    if not mesh.empty:
        return tuple(mesh.devices.flat)
    return (default,) if isinstance(default, jax.Device) else tuple(jax.devices(default))


@contextlib.contextmanager
def running_on(devices: tuple[jax.Device, ...]) -> Iterator[None]:
    """Use these devices in this thread, free of any mesh that the caller has set."""
    token = _CHOSEN.set(devices)
    local = next(one for one in devices if one.process_index == jax.process_index())
    try:
        with jax.set_mesh(None), jax.default_device(local):
            yield
    finally:
        _CHOSEN.reset(token)


def fastest_layout(num_chains: int, sweep_size: int) -> Layout:
    """The layout if memory is no object. XLA runs a scan on one core, hence the threads."""
    num_devices = len(usable_devices())
    if is_wide():
        return Layout(1, num_devices, _MAX_WIDE_LANES).evened(num_chains)
    num_threads = min(num_chains, num_cores()) if is_cpu() and num_devices == 1 else 1
    is_few = -(-num_chains // (num_threads * num_devices)) < _MIN_CHAINS_TO_VECTORISE
    widest = 1 if is_few else max(1, _CPU_GROUP_SIZE // sweep_size)
    return Layout(num_threads, num_devices, widest).evened(num_chains)


def layout_in_step(num_chains: int) -> Layout:
    """One group that holds all these chains, so that they can share their tuning."""
    num_devices = len(usable_devices())
    return Layout(1, num_devices, -(-num_chains // num_devices))


def is_first_host() -> bool:
    """Whether this is the process that shows progress and writes the checkpoint."""
    return jax.process_index() == 0


def to_host(arrays: list[jax.Array]) -> list[np.ndarray]:
    """Whole NumPy copies of arrays that may be sharded. Every host must call it."""
    arrays = [jax.random.key_data(x) if is_key(x) else x for x in arrays]
    if jax.process_count() == 1:
        return jax.device_get(arrays)
    return multihost_utils.process_allgather(arrays, tiled=True)


def is_key(array: jax.Array | jax.ShapeDtypeStruct) -> bool:
    """Whether it holds typed random keys, which NumPy cannot."""
    return jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)


def from_first_host(content: bytes) -> bytes:
    """The first host's bytes, on all. Every host must call it."""
    if jax.process_count() == 1:
        return content
    size = int.from_bytes(_broadcast(len(content).to_bytes(8), 8))
    if not size:
        return b""
    # Each length is a program to compile, so lengths are powers of two.
    return _broadcast(content[:size], 1 << size.bit_length())[:size]


def agreed(number: int) -> int:
    """The first host's value of a number, so that all hosts decide alike. All must call it."""
    return int(from_first_host(str(int(number)).encode()))


def _broadcast(content: bytes, size: int) -> bytes:
    """Send the first host's bytes, padded to ``size``, to every host."""
    own = np.frombuffer(content.ljust(size, b"\0"), np.uint8)
    shared = multihost_utils.broadcast_one_to_all(own, is_source=is_first_host())
    return np.asarray(shared, np.uint8).tobytes()
