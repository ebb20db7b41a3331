import jax
import numpy as np
import pytest
from support import compilations, finish, start_python, strict_json

import jaxbranch as jb
from jaxbranch._estimate.predictor import Outputs, _slopes
from jaxbranch._util import devices as _devices
from jaxbranch._util.kernel import _is_known

pytestmark = pytest.mark.slow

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


PLACED = """
import jax, numpy as np, jaxbranch as jb
from jax.sharding import NamedSharding, PartitionSpec
model, (_, second) = jb.load_model("classical"), jax.devices()
plain = jb.simulate(model, 3, 100, 8)
key, one = jax.device_put((jax.random.key(3), np.float32(1)), second)
assert jb.simulate(model, key, 100, 8, {"monomer": one}).ratio == plain.ratio
with jax.default_device(second):
    assert jb.simulate(model, 3, 100, 8).device == jb.sweep(model, {"monomer": [1]}).device == "cpu"
    assert jb.frequencies(model)["backbiting"].devices() == {second}

mesh, values = jax.make_mesh((2,), ("x",)), np.linspace(1, 2, 40_000)
x = jax.device_put(values, NamedSharding(mesh, PartitionSpec("x")))
shares, exact = jb.frequencies(model, {"monomer": x}), 1 / (30 * values + 3)
np.testing.assert_allclose(shares["backbiting"] / shares["propagation"], exact, 1e-5)
assert shares["backbiting"].sharding == x.sharding
with jax.set_mesh(mesh):
    assert jb.simulate(model, 3, 100, 8).ratio == plain.ratio
    np.testing.assert_allclose(jb.sweep(model, {"monomer": [1, 2]}).ratio, [1 / 33, 1 / 63], 1e-5)
    slopes = jax.grad(lambda x: jb.branching_fraction(model, monomer=x).sum())(x)
    np.testing.assert_allclose(slopes, -30 * exact**2, 1e-4)
print("done")
"""


def test_placed_and_sharded_inputs():
    flag = "--xla_force_host_platform_device_count=2"
    assert finish(start_python("-c", PLACED, XLA_FLAGS=flag)) == "done\n"


def test_an_accelerators_settings_compile_a_fit_once(monkeypatch):
    """Its widths are cut down here, which changes no count."""
    settings = _devices.ACCELERATOR._replace(fit_numbers=(2**17, 2**18))
    model, data = jb.load_model("copolymer-terminal"), jb.read_measurements("van-herk-1997")
    at = {"monomer_1": 0.3}
    on_cpu = jb.simulate(model, 0, 1001, 9, at).counts
    monkeypatch.setattr(_devices, "CPU", settings)
    jax.clear_caches()
    with compilations() as compiled:
        result = jb.fit(model, data)
        assert result.parameters and result.profiles and result.curves
        assert jb.fit(model, data, starts=100, fix=["p11.rate"]).parameters
    assert [name for name in compiled if "lambda" not in name] == ["jit(_slopes)"]
    np.testing.assert_equal(jb.simulate(model, 0, 1001, 9, at).counts, on_cpu)


def test_a_compiler_option_that_xla_has_dropped_is_left_out():
    assert not _is_known(("xla_cpu_no_such_option", 1))


def fit_kernel(model, x):
    settings = {"structure": jax.tree.structure(model), "outputs": Outputs.OBSERVABLES}
    return _slopes(x * np.ones((9, 1)), mesh=_devices.local_mesh(), **settings)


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
