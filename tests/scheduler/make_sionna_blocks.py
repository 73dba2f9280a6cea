"""Writes sionna_blocks.json, from NVIDIA's Sionna (Apache-2.0). It needs the extra `air`."""

import json
from pathlib import Path

import numpy as np
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index

ELEMENTS = sorted({int(n) for n in np.geomspace(130, 275 * 156, 48)})
tables = {}
for number, (name, count) in enumerate({"qam64": 29, "qam256": 28, "qam64LowSE": 29}.items(), 1):
    tables[name] = []
    for mcs in range(count):
        order, rate = (value.item() for value in decode_mcs_index(mcs, number, is_pusch=False))
        sizes = [
            int(calculate_tb_size(order, rate, target_tb_size=n * order * rate, num_coded_bits=n * order)[0])
            for n in ELEMENTS
        ]
        tables[name].append(json.dumps([order, 1024 * rate, sizes], separators=(",", ":")))
rows = ",\n".join(f'"{name}": [\n' + ",\n".join(entries) + "\n]" for name, entries in tables.items())
Path(__file__).with_name("sionna_blocks.json").write_text(f'{{"elements": {ELEMENTS},\n{rows}}}\n')
