"""Files that are not read, named for what they are."""

import re
from typing import NoReturn

from beamcast.cli.failure import BadInput

_TORCH = "a PyTorch file, which is a pickle and never loaded; save tensor.numpy() as .npy"
_BY_BEGINNING = {
    rb"version https://git-lfs": "a Git LFS pointer, not the data; fetch that with git lfs pull",
    rb"(\.\./)*(\.git)?/annex/objects/": "a git-annex pointer, not the data; fetch that with git annex get",
    rb"CDF[\x01\x02\x05]": "classic netCDF; save it as netCDF-4, which is HDF5, or as .npy",
    rb"\x80\x02\x8a\x0al\xfc\x9cF": _TORCH,
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save a plain numeric array as .npy",
    rb"Octave-1-[LB]": "in Octave's binary format; save it again with save -v7",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "compressed; unpack it first",
    rb"PAR1\x15|ARROW1": "a Parquet or Arrow table; save it as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"(?i)\s*<(!doctype html|html)": "a web page, as a failed download leaves; fetch the raw file",
}


def refuse_known(head: bytes) -> None:
    for beginning, what in _BY_BEGINNING.items():
        if re.match(beginning, head):
            raise BadInput(f"it is {what}")


def refuse_archive(members: list[str]) -> NoReturn:
    if any(name.endswith("data.pkl") for name in members):
        raise BadInput(f"it is {_TORCH}")
    raise BadInput("it is a zip archive without NumPy arrays; unpack it, or save a spreadsheet as CSV")
