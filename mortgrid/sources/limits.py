"""How much input is accepted. The UN's largest files have 0.4 GB, and 12 million values."""

import math

from mortgrid.errors import InputError

AGES, YEARS = range(131), range(1000, 3000)
LARGEST_FILE = 4 * 2**30  # bytes, both before and after unpacking
LARGEST_ARCHIVE = 32 * 2**30  # of which only some members are read
LARGEST_HMD_FILE = 512 * 2**20  # a table of all the HMD's populations has 40 to 80 MB
LONGEST_LINE = 2**20
# Tables shrink to a tenth or so. What shrinks far more is refused long before it is unpacked.
TIGHTEST_PACKING, ALWAYS_UNPACKED = 200, 16 * 2**20
MOST_EMPTY_ROWS = 2_200_000  # a spreadsheet may save all its 1,048,576 rows, with two line ends
MOST_VALUES = 100_000_000  # of one table, and of each variable in a cube
MOST_COUNTRIES = 10_000

THREADS = 2  # for reading and ungrouping, which mostly run without the interpreter's lock


def in_units(size: int) -> str:
    return f"{size >> 30} GB" if size >= 2**30 else f"{size >> 20} MB"


def check_size(name: object, size: int, most: int) -> None:
    if size > most:
        raise InputError(f"{name} is larger than the limit of {in_units(most)}")


def check_values(name: object, count: int) -> None:
    if count > MOST_VALUES:
        raise InputError(f"{name} is above the limit of {MOST_VALUES:,} values; read a part of it")


def check_cube_size(name: str, countries: int, *other_sizes: int) -> None:
    if countries > MOST_COUNTRIES:
        raise InputError(
            f"{name} has {countries:,} populations, above the limit of {MOST_COUNTRIES:,}"
        )
    shape = (countries, *other_sizes)
    check_values(f"{name}, as a cube of {' x '.join(map(str, shape))},", math.prod(shape))


def loading_memory(size: int) -> int:
    """Return the bytes of memory that a library may take to load a file of `size` bytes."""
    return 600 * 2**20 + 100 * size


def most_unpacked(packed: int) -> int:
    return min(max(ALWAYS_UNPACKED, TIGHTEST_PACKING * packed), LARGEST_FILE)


def check_unpacked_size(name: object, unpacked: int, packed: int) -> None:
    check_size(name, unpacked, LARGEST_FILE)
    if unpacked > most_unpacked(packed):
        raise InputError(
            f"{name} unpacks to more than the limit of {TIGHTEST_PACKING} times its size; "
            "if it really is a table, unpack it yourself"
        )
