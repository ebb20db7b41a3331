import os

import jax
import pytest

import jaxbranch as jb

jax.config.update("jax_enable_x64", True)
os.environ["JAXBRANCH_CACHE"] = "off"


@pytest.fixture(scope="session")
def solution():
    return jb.load_model("linexp-solution")


@pytest.fixture(scope="session")
def synthetic():
    return jb.read_measurements("synthetic-solution")


@pytest.fixture(scope="session")
def fitted(solution, synthetic):
    return jb.fit(solution, synthetic)
