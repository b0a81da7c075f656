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
def expected():
    return on_devices.results()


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
    try:
        assert not any(process.wait(300) for process in processes)
    finally:
        for process in processes:
            process.kill()
    for index in range(len(hosts)):
        found = json.loads((folder / f"{index}.json").read_text())
        assert found["devices"] == devices * len(hosts) and found["sharded"] == [4, 2]
        for name, values in expected.items():
            np.testing.assert_allclose(found["results"][name], values, rtol=1e-3, atol=1e-4, err_msg=name)


def test_eight_devices_give_what_one_does(expected, tmp_path):
    assert_all_give(expected, 8, tmp_path, [])


def test_two_hosts_give_what_one_does_though_only_one_has_a_cache(expected, tmp_path):
    (tmp_path / "0").symlink_to(os.environ["JAXASR_CACHE"])
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    assert_all_give(expected, 2, tmp_path, [address, "0"], [address, "1"])
