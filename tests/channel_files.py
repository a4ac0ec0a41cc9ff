"""Channel files as NumPy, h5py and MATLAB write them."""

import io
import struct
import uuid
import zlib

import h5py
import numpy as np
from scipy.io import netcdf_file, savemat

_MATLAB_CLASSES = {"f": "single", "F": "single", "d": "double", "D": "double", "h": "int16"}


def random_channel(*shape, seed=0):
    rng = np.random.default_rng(seed)
    return 1e-5 * (rng.normal(size=shape) + 1j * rng.normal(size=shape))


def write_npy(path, **arrays):
    (array,) = arrays.values()
    with open(path, "wb") as file:
        np.save(file, array)
    return path


def write_npz(path, **arrays):
    with open(path, "wb") as file:
        np.savez(file, **arrays)
    return path


def write_npz_compressed(path, **arrays):
    with open(path, "wb") as file:
        np.savez_compressed(file, **arrays)
    return path


def write_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


def write_mat_v6(path, **arrays):
    savemat(path, _as_matlab_holds(arrays), appendmat=False)
    return path


def write_mat_v7(path, **arrays):
    savemat(path, _as_matlab_holds(arrays), appendmat=False, do_compression=True)
    return path


def write_mat_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        _fill_v73(file, _as_matlab_holds(arrays))
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def write_netcdf3(path, dimensions, **variables):
    """Each variable is an array and its attributes."""
    with netcdf_file(path, "w") as file:
        for name, (array, attributes) in variables.items():
            for dimension, length in zip(dimensions, array.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, length)
            variable = file.createVariable(name, array.dtype, dimensions)
            variable[:] = array
            for key, value in attributes.items():
                setattr(variable, key, value)
    return path


def write_netcdf4(path, dimensions, **variables):
    """As the NetCDF library lays it out: dimension scales, and HDF5's fill set to the default."""
    defaults = {"h": -32767, "f": 9.969209968386869e36, "d": 9.969209968386869e36}
    with h5py.File(path, "w") as file:
        for name, (array, attributes) in variables.items():
            fill = attributes.get("_FillValue", defaults.get(array.dtype.char))
            dataset = file.create_dataset(name, data=array, fillvalue=fill)
            dataset.attrs.update(attributes)
            for axis, dimension in enumerate(dimensions):
                scale = file.require_dataset(dimension, array.shape[axis], "f4")
                scale.make_scale("This is a netCDF dimension but not a netCDF variable.")
                dataset.dims[axis].attach_scale(scale)
    return path


def cells(shape, content):
    """A MATLAB cell array with ``content(*index)`` in each cell."""
    array = np.empty(shape, object)
    for index in np.ndindex(shape):
        array[index] = content(*index)
    return array


def structs(shape, **fields):
    """A MATLAB struct array with ``field(*index)`` in each field."""
    array = np.empty(shape, [(name, object) for name in fields])
    for name, content in fields.items():
        array[name] = cells(shape, content)
    return array


NETCDF_WRITERS = [write_netcdf3, write_netcdf4]
MATLAB_WRITERS = [write_mat_v6, write_mat_v7, write_mat_v73]
NAMED_WRITERS = [write_npz, write_npz_compressed, write_hdf5, *MATLAB_WRITERS]
WRITERS = [write_npy, *NAMED_WRITERS]


def npy_header(shape):
    header = io.BytesIO()
    fields = {"descr": "<c16", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


def mat5_bytes(shape, stored, *, order="<", field_of=None, strings=()):
    """A compressed MATLAB double ``h`` that claims ``shape`` and holds the bytes ``stored``.

    ``strings`` names further variables of the class ``string``, which is stored as an object.
    """

    def element(kind, data):
        return struct.pack(f"{order}II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(matlab_class, lengths, name, content):
        flags = element(6, struct.pack(f"{order}II", matlab_class, 0))
        dimensions = element(5, struct.pack(f"{order}{len(lengths)}i", *lengths))
        return element(14, flags + dimensions + element(1, name) + content)

    variable = matrix(6, shape, b"" if field_of else b"h", element(2, bytes(stored)))
    if field_of:
        names = element(5, struct.pack(f"{order}i", 2)) + element(1, b"h\0")
        variable = matrix(2, (1, 1), field_of.encode(), names + variable)
    packed = zlib.compress(variable)
    header = b"MATLAB 5.0 MAT-file".ljust(124) + struct.pack(f"{order}HH", 0x0100, 0x4D49)
    for name in strings:
        names = b"".join(element(1, text) for text in (name.encode(), b"MCOS", b"string"))
        state = matrix(13, (1, 1), b"", element(6, bytes(4)))
        header += element(14, element(6, struct.pack(f"{order}II", 17, 0)) + names + state)
    return header + struct.pack(f"{order}II", 15, len(packed)) + packed


def _as_matlab_holds(value):
    """At least two axes, and no trailing ones of length 1."""
    if isinstance(value, dict):
        return {name: _as_matlab_holds(item) for name, item in value.items()}
    if not isinstance(value, np.ndarray | float):
        return value
    array = np.atleast_2d(value)
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def _references(file, contents):
    store, references = file.require_group("#refs#"), np.empty(contents.shape, h5py.ref_dtype)
    for index in np.ndindex(contents.shape):
        name = uuid.uuid4().hex
        _fill_v73(store, {name: _as_matlab_holds(contents[index])})
        references[index] = store[name].ref
    return references.T


def _fill_v73(group, values):
    for name, value in values.items():
        if isinstance(value, dict):
            _fill_v73(group.create_group(name), value)
            matlab_class = "struct"
        elif isinstance(value, str):
            group[name] = np.array([[ord(char)] for char in value], np.uint16)
            matlab_class = "char"
        elif value.dtype.names:
            struct_array = group.create_group(name)
            for field in value.dtype.names:
                struct_array[field] = _references(group.file, value[field])
            matlab_class = "struct"
        elif value.dtype == object:
            group[name] = _references(group.file, value)
            matlab_class = "cell"
        elif not value.size:
            group[name] = np.array(value.shape, np.uint64)
            group[name].attrs["MATLAB_empty"] = 1
            matlab_class = "canonical empty"
        elif value.dtype == bool:
            group[name] = value.T.astype(np.uint8)
            matlab_class = "logical"
        else:
            stored, part = np.ascontiguousarray(value.T), value.real.dtype
            if np.iscomplexobj(value):
                stored = stored.view([("real", part), ("imag", part)])
            group.create_dataset(name, data=stored, compression="gzip")
            matlab_class = _MATLAB_CLASSES[value.dtype.char]
        group[name].attrs["MATLAB_class"] = np.bytes_(matlab_class)
