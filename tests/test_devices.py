import socket

import jax
import numpy as np
import pytest
from support import ROOT, finish, start_python, strict_json

import jaxbranch as jb
from jaxbranch._devices import local_mesh
from jaxbranch._fitting.descent import Lanes, Problem, descend
from jaxbranch._fitting.solver import GAUSS_NEWTON
from jaxbranch._kernel import _is_known

WORK = """
import json, jaxbranch as jb
model = jb.load_model("mixed-solution")
run = jb.simulate(model, 3, 500, 11, {"control_agent": [0.0, 0.1]})
fit = jb.fit(model, jb.read_measurements("synthetic-solution"), starts=7)
sweep = jb.sweep(model, {"backbiting.b": "1:9:13", "control_agent": "0:1:7"}, precision="float64")
results = dict(
    devices=[run.device, fit.device, sweep.device],
    counts=run.counts["backbiting"].tolist(),
    fit=[*fit.predicted, *fit.start_chi2],
    sweep=sweep.ratio.tolist(),
)
"""


def test_results_do_not_depend_on_the_device_count():
    flag = "--xla_force_host_platform_device_count=3"
    process, here = start_python("-c", WORK + "print(json.dumps(results))", XLA_FLAGS=flag), {}
    with jax.enable_x64(False):
        exec(WORK, here)
    one, three = here["results"], strict_json(finish(process))
    assert three["devices"] == ["3 x cpu"] * 3
    assert three["counts"] == one["counts"]
    np.testing.assert_allclose(three["fit"], one["fit"], rtol=1e-6)
    np.testing.assert_allclose(three["sweep"], one["sweep"], rtol=1e-13)


def test_two_processes_on_loopback_share_a_sweep(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    command = (
        "-m jaxbranch sweep classical --over=monomer=1:2:37 --over=backbiting.tau=2,3,5 --json"
    )
    processes = [
        start_python(
            *command.split(),
            f"--out={tmp_path}",
            f"--coordinator={address}",
            "--processes=2",
            f"--process-id={k}",
            cwd=ROOT,
        )
        for k in range(2)
    ]
    try:
        assert [strict_json(finish(p))["device"] for p in processes] == ["2 x cpu"] * 2
    finally:
        for process in processes:
            process.kill()
    expected = 1 / (np.linspace(1, 2, 37)[:, None] * [2, 3, 5] + 3)
    np.testing.assert_allclose(jb.load_sweep(tmp_path).ratio, expected, rtol=1e-13)


def test_a_compiler_option_that_xla_has_dropped_is_left_out():
    assert not _is_known(("xla_cpu_no_such_option", 1))


def fit_kernel(model, x):
    problem = Problem(model, {"control_agent": x}, x, x, -np.ones(1), np.ones(1), ("backbiting.b",))
    lanes = Lanes(np.zeros((4, 1)), {"control_agent": np.zeros(4)}, np.zeros((4, 2)), np.zeros(4))
    return descend(problem, lanes, 10, 1e-9, optimizer=GAUSS_NEWTON, mesh=local_mesh()).chi2


KERNELS = {
    "frequencies": lambda model, x: jb.frequencies(model, {"control_agent": x}),
    "general laws": lambda _, x: jb.win_probabilities([jb.Gamma(x, 1.0), jb.LogNormal(1.0, x)]),
    "gradient": lambda model, x: (
        jax.grad(lambda m: jb.branching_fraction(m, x).sum())(model).parameters
    ),
    "fit": fit_kernel,
    "simulation": lambda model, x: jb.simulate(model, 0, 100, 64, {"control_agent": x}).z,
}


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_lower_for_cuda(solution, name):
    exported = jax.export.export(jax.jit(lambda x: KERNELS[name](solution, x)), platforms=["cuda"])(
        np.ones(8)
    )
    assert exported.platforms == ("cuda",)
    assert "callback" not in exported.mlir_module()
