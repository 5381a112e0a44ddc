"""Seeded changes to a file's bytes and to its structure. `rng` is a `random.Random`."""

import copy
import io
import json
import math
import zipfile

import numpy as np
import yaml

NUMBERS = [0, 1, -1, 2, 3, 62, 63, 255, 1000, 999_999, 2**31, 2**32, 2**63, -(2**63), 10**400]
NUMBERS += [0.5, -0.0, 1e-9, 5e-324, 1e-200, 1e8, 1e12, 1e200, 1.7e308, math.inf, math.nan]
OTHERS = [None, True, False, "", "yes", "1", "0,5", "a\nb", "\0", "é", [], {}, [[]], [0], {"a": 1}]
TOKENS = [
    *(bytes([byte]) for byte in b",;:-#[]{}\"'\t\n\r &*!|>%?\\.e0\0\xb0\xff"),
    *(b"&a ", b"*a", b"<<: ", b"!!binary ", b"---\n", b"010", b"1:30", b".nan", b"1e999", b"\\U9"),
    *(b"\xef\xbb\xbf", b"\xff\xfe", b"9" * 5000, b"[" * 3000, b"ply\n", b"x y z nx ny nz\n"),
]
DTYPES = ["?", "i1", "u1", "i4", "u8", ">i8", "f2", "f4", "f8", ">f8", "c16", "U3", "M8[s]"]


def mutate_bytes(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        # Headers are at the start, and a zip's directory is at the end.
        at = rng.choice([rng.randint(0, len(data)), rng.randint(0, 130), -rng.randint(1, 400)])
        span = slice(at, at + rng.choice([1, 1, 2, 4, 40]))
        match rng.randrange(7):
            case 0:
                data[span] = rng.randbytes(len(data[span]))
            case 1:
                data[span] = bytes(byte ^ 1 << rng.randrange(8) for byte in data[span])
            case 2:
                data[span] = rng.choice([b"\0", b"\xff", b"9"]) * len(data[span])
            case 3:
                del data[span]
            case 4:
                del data[at:]
            case 5:
                data[at:at] = rng.choice(TOKENS)
            case 6:
                lines = data.split(b"\n")
                lines.insert(rng.randrange(len(lines)), rng.choice(lines))
                data = bytearray(b"\n").join(lines)
    return bytes(data)


def mutate_value(rng, value):
    """A copy of some JSON data with one part changed."""
    if isinstance(value, (dict, list)) and value and rng.random() < 0.93:
        value = copy.copy(value)
        keys = list(value) if isinstance(value, dict) else range(len(value))
        key, chance = rng.choice(keys), rng.random()
        if chance < 0.85:
            value[key] = mutate_value(rng, value[key])
        elif chance < 0.9:
            del value[key]
        elif chance < 0.95:
            value[key] = value[rng.choice(keys)]
        elif isinstance(value, list):
            value += [value[key]] * rng.choice([1, 2, 300])
        else:
            value[rng.choice([key[1:], key.upper(), "mode", "obstacles"])] = value.pop(key)
        return value
    if isinstance(value, (int, float)) and abs(value) < 1e100 and rng.random() < 0.4:
        return rng.choice([value + 1, value - 1, -value, value * 2, value * 1000, [value]])
    return rng.choice(NUMBERS if rng.random() < 0.6 else OTHERS)


def mutate_array(rng, array):
    array = array.copy()
    flat, chance = array.reshape(-1), rng.random()
    if chance < 0.7 and flat.size and array.dtype.kind in "biuf":
        at = rng.choice([0, -1, *(rng.randrange(flat.size) for _ in range(4))])
        at = rng.choice([at, at, at, slice(at, None), slice(None)])
        other = flat[rng.randrange(flat.size)].item()
        number = rng.choice([other, other + 1, other - 1, -other, rng.choice(NUMBERS)])
        flat[at] = np.array(number if abs(number) < 2**62 else float(str(number))).astype(
            flat.dtype
        )
        return array
    if chance < 0.8 and array.dtype.kind in "biuf":
        return array.astype(rng.choice(DTYPES))
    rows = np.atleast_1d(array)
    shapes = [rows[:0], rows[1:], rows[:-1], rows[::-1], rows[..., :-1], rows[..., :0], rows.T]
    shapes += [rows[None], rows[..., None], flat, np.concatenate([rows, rows]), np.array(1)]
    return rng.choice(shapes)


def mutate_document(rng, text):
    if rng.random() < 0.4:
        return mutate_bytes(rng, text)
    value = mutate_value(rng, yaml.safe_load(text))
    if text.startswith(b"{"):
        return json.dumps(value).encode()
    return yaml.safe_dump(value, default_flow_style=rng.choice([None, False])).encode()


def mutate_table(rng, text):
    if rng.random() < 0.5:
        return mutate_bytes(rng, text)
    separator = "," if b"," in text else " "
    rows = mutate_value(rng, [line.split(separator) for line in text.decode().splitlines()])
    rows = [row if isinstance(row, list) else [row] for row in (rows if type(rows) is list else [])]
    return "\n".join(separator.join(map(str, row)) for row in rows).encode()


def mutate_archive(rng, data):
    """The checksums are made good again, so that most changes get past the zip."""
    if rng.random() < 0.1:
        return mutate_bytes(rng, data)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        original = {name: archive.read(name) for name in archive.namelist()}
    members = dict(original)
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        name = "header.json" if rng.random() < 0.3 else rng.choice(list(original))
        chance = rng.random()
        if chance < 0.02:
            members.pop(name, None)
        elif chance < 0.12:
            members[name] = mutate_bytes(rng, original[name])
        elif name == "header.json":
            header = json.loads(original[name])
            if "program" in header and rng.random() < 0.6:
                header["program"] = mutate_value(rng, header["program"])
            else:
                header = mutate_value(rng, header)
            members[name] = json.dumps(header).encode()
        else:
            array, stream = np.load(io.BytesIO(original[name])), io.BytesIO()
            with np.errstate(all="ignore"):
                np.save(stream, mutate_array(rng, array), allow_pickle=False)
            members[name] = stream.getvalue()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return packed.getvalue()
