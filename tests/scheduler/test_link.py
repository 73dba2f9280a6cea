"""The tables against Sionna's, and the link model against a naive integral."""

import json
from pathlib import Path

import numpy as np
import pytest

from beamcast.scheduler import link
from beamcast.scheduler.tables import MCS_TABLES, ORDERS, block_size
from tests.cells import GRID_DB, naive_information, threshold_db

SIONNA = json.loads(Path(__file__).with_name("sionna_blocks.json").read_text())


@pytest.mark.parametrize("name", MCS_TABLES)
def test_the_tables_and_the_block_sizes_are_sionnas(name):
    ours = [
        [order, 1024 * rate, [block_size(order, rate, n) for n in SIONNA["elements"]]]
        for order, rate in MCS_TABLES[name]
    ]
    assert ours == SIONNA[name]


def test_the_smallest_block_has_24_bits():
    assert block_size(2, 30 / 1024, 1) == 24


@pytest.mark.parametrize("place", range(len(ORDERS)))
def test_the_information_is_the_naive_integrals(place):
    ours = [link.information(link.curves(), place, sinr_db) for sinr_db in GRID_DB]
    np.testing.assert_allclose(ours, naive_information(ORDERS[place]), atol=2e-3)


@pytest.mark.parametrize("name", MCS_TABLES)
def test_the_thresholds_rise_and_are_the_naive_integrals(name):
    thresholds_db = link.ladder(name, 4, 576).thresholds_db
    np.testing.assert_allclose(thresholds_db, [threshold_db(*entry) for entry in MCS_TABLES[name]], atol=0.02)
    assert (np.diff(thresholds_db) > 0).all()
