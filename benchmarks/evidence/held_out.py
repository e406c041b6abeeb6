"""The third of the countries whose errors had no say in the design of `auto` and `boosted`.

The rule was fixed before any trial. It goes by a checksum of the ISO code, so nobody chose them.
"""

import zlib


def is_held_out(code: str) -> bool:
    """Tell whether a country is set aside. The HMD's populations go with their country."""
    return zlib.crc32(code[:3].encode()) % 3 == 0
