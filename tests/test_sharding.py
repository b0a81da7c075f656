import json
import os
import socket
import subprocess
import sys

import numpy as np
import on_devices
import pytest

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """From one CPU device, like the results that it is compared with. An accelerator would round the networks."""
    file = tmp_path_factory.mktemp("alone") / "results.json"
    finish([subprocess.Popen([sys.executable, on_devices.__file__, file], env=os.environ | {"JAX_PLATFORMS": "cpu"})])
    return json.loads(file.read_text())["results"]


def finish(processes):
    try:
        assert not any(process.wait(300) for process in processes)
    finally:
        for process in processes:
            process.kill()


def assert_all_give(expected, devices, folder, *hosts):
    processes = []
    for index, arguments in enumerate(hosts):
        settings = {
            "JAX_PLATFORMS": "cpu",
            "JAX_NUM_CPU_DEVICES": str(devices),
            "JAXASR_CACHE": str(folder / str(index)),
        }
        command = [sys.executable, on_devices.__file__, folder / f"{index}.json", *arguments]
        processes.append(subprocess.Popen(command, env=os.environ | settings))
    finish(processes)
    for index in range(len(hosts)):
        found = json.loads((folder / f"{index}.json").read_text())
        assert found["devices"] == devices * len(hosts) and found["sharded"] == [4, 2]
        for name, values in expected.items():
            np.testing.assert_allclose(found["results"][name], values, rtol=1e-3, atol=1e-4, err_msg=name)


def test_eight_devices_give_what_one_does(expected, tmp_path):
    assert_all_give(expected, 8, tmp_path, [])


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return f"127.0.0.1:{free.getsockname()[1]}"


def test_two_hosts_give_what_one_does_though_only_one_has_a_cache(expected, tmp_path):
    (tmp_path / "0").symlink_to(os.environ["JAXASR_CACHE"])
    address = free_address()
    assert_all_give(expected, 2, tmp_path, [address, "0"], [address, "1"])


KEEPING = """
import sys, jax
from jaxasr import io

io.keep_compiled_code()
assert jax.config.jax_compilation_cache_dir
jax.distributed.initialize(sys.argv[1], 2, int(sys.argv[2]), coordinator_bind_address=sys.argv[1])
io.keep_compiled_code()
jax.numpy.arange(3).sum().block_until_ready()
"""


def test_no_host_keeps_compiled_code_that_another_would_have_to_compile_without_it(tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    address, processes = free_address(), []
    for host in "01":
        settings = {"JAX_PLATFORMS": "cpu", "JAXASR_CACHE": str(tmp_path / host)}
        processes.append(subprocess.Popen([sys.executable, "-c", KEEPING, address, host], env=os.environ | settings))
    finish(processes)
    assert not list(tmp_path.glob("*/compiled/*"))
