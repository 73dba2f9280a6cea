"""The numeric variables in NumPy, MAT and HDF5 files."""

import io
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamcast.cli.failure import BadInput, import_extra

Variables = dict[str, NDArray[Any]]
_HDF5 = b"\x89HDF\r\n\x1a\n"


def _numeric(name: str, array: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """The array if it holds numbers; the arrays inside it if it is a record or one of MATLAB's cells."""
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _numeric(f"{name}.{field}".lstrip("."), array[field])
    elif array.dtype == object:
        for k, item in enumerate(array.flat):
            if isinstance(item, np.ndarray):
                yield from _numeric(name if array.size == 1 else f"{name}.{k + 1}", item)
    elif array.dtype.kind in "iufc" and array.size:
        yield name, array


def _npy(content: bytes) -> Variables:
    try:
        return dict(_numeric("", np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)))
    except ValueError as error:
        if "allow_pickle" in str(error):
            raise BadInput("it holds pickled objects, which are never loaded; save a plain numeric array") from None
        raise


def _npz(content: bytes) -> Variables:
    variables, pickled = {}, None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if not members:
            raise BadInput("it is a zip archive without NumPy arrays; unpack it, or save a spreadsheet as CSV")
        for member in members:
            try:
                for part, array in _npy(archive.read(member)).items():
                    variables[f"{member.removesuffix('.npy')}.{part}".rstrip(".")] = array
            except BadInput as error:
                pickled = error
    if pickled and not any(array.ndim > 1 for array in variables.values()):
        raise pickled
    return variables


def _mat(content: bytes) -> Variables:
    from scipy.io import loadmat
    from scipy.sparse import issparse

    saved = [
        (name, value.toarray() if issparse(value) else value) for name, value in loadmat(io.BytesIO(content)).items()
    ]
    arrays = [(name, value) for name, value in saved if isinstance(value, np.ndarray) and not name.startswith("__")]
    return {name: array for pair in arrays for name, array in _numeric(*pair)}


def _hdf5(content: bytes) -> Variables:
    h5py, variables = import_extra("h5py", "hdf5", "reading HDF5 and MAT v7.3"), Variables()

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or item.dtype.hasobject or not item.size or name.startswith("#"):
            return
        if item.external or item.is_virtual or item.attrs.get("MATLAB_class") in (b"char", "char"):
            return
        # MATLAB stores its axes in reverse; they are given as MATLAB shows them
        from_matlab = content.startswith(b"MATLAB") or "MATLAB_class" in item.attrs
        array = np.asarray(item[()])
        variables.update(_numeric(name.replace("/", ".") if from_matlab else name, array.T if from_matlab else array))

    with h5py.File(io.BytesIO(content)) as file:
        file.visititems(visit)
    return variables


def _reader(content: bytes) -> tuple[str, Callable[[bytes], Variables]] | None:
    if content.startswith(b"\x93NUMPY"):
        return "NumPy array", _npy
    if content.startswith(b"PK\x03\x04"):
        return "NumPy archive", _npz
    if any(content.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "MAT v7.3" if content.startswith(b"MATLAB") else "HDF5", _hdf5
    if content[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "MAT v5", _mat
    return None


def read_container(content: bytes) -> tuple[str, Variables] | None:
    """The kind of file and its variables, or None if it is of no such kind."""
    if (found := _reader(content)) is None:
        return None
    kind, read = found
    try:
        return kind, read(content)
    except BadInput:
        raise
    except Exception as error:  # each library has many of its own
        raise BadInput(f"it begins as a {kind} file, but is damaged or cut short: {error!s:.100}") from None
