"""No test depends on chance, or on the tests before it."""

import random

import numpy as np
import pytest
from hypothesis import settings

FIRST_DRAWS = random.Random(0).random(), np.random.RandomState(0).rand()


def draws():
    return random.random(), np.random.rand()


AT_IMPORT = draws()


@pytest.fixture(scope="session")
def in_session():
    return draws()


@pytest.fixture(scope="module")
def in_module(in_session):
    return draws()


def test_modules_fixtures_and_tests_each_start_from_the_seed(in_session, in_module):
    assert AT_IMPORT == FIRST_DRAWS
    assert in_session == FIRST_DRAWS
    assert in_module == FIRST_DRAWS
    assert draws() == FIRST_DRAWS


def test_hypothesis_draws_the_same_examples_every_time():
    assert settings().derandomize
