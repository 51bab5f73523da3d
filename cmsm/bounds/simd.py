"""Branch-free float32 arithmetic that LLVM can vectorise, which `math.exp` and `math.erf` are not.

Numba keys its cache on the file that holds a kernel: after editing this one, touch its users.
"""

from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic
from numpy.typing import NDArray

f32 = np.float32
Floats = NDArray[np.float32]

# Infinities stay meaningful (an outcome without limits), and sums keep their order.
FASTMATH = {"contract", "nsz", "arcp", "nnan"}
inline = njit(inline="always", fastmath=FASTMATH, error_model="numpy")

# Beyond this many standard deviations the tail is under 1e-20, and would soon be subnormal: slow.
FARTHEST = f32(9.5)


def compiled(kernel: Any) -> Any:
    build = partial(njit, kernel, nogil=True, fastmath=FASTMATH, error_model="numpy")
    try:
        return build(cache=True)
    except RuntimeError:  # there is nowhere to write, so each process compiles for itself
        return build()


@intrinsic
def _ldexp(_: Any, value: Any, power: Any) -> Any:
    """value * 2**power for a whole `power`, by adding to the exponent's bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        int32 = ir.IntType(32)
        shift = builder.shl(builder.fptosi(arguments[1], int32), int32(23))
        bits = builder.add(builder.bitcast(arguments[0], int32), shift)
        return builder.bitcast(bits, ir.FloatType())

    return types.float32(types.float32, types.float32), generate


@intrinsic
def prefer_wide_vectors(_: Any) -> Any:
    """Let the calling function use 512-bit registers where the CPU has them; LLVM would not."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # llvmlite's own `add` accepts only the attributes that it knows by name.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), generate


@inline
def exp2(power: np.float32) -> np.float32:
    """2**power for -125 < power < 127, by a least-squares fit on [-1/2, 1/2], good to 1e-7."""
    whole = np.rint(power)
    f = power - whole
    p = f32(0.0013266980) * f + f32(0.0096754694)
    p = (p * f + f32(0.055507427)) * f + f32(0.24022122)
    return _ldexp((p * f + f32(0.69314695)) * f + f32(1.0000001), whole)


@inline
def normal_tail(a: np.float32) -> tuple[np.float32, np.float32]:
    """φ(a) and 1 - Φ(a) for 0 <= a <= FARTHEST, to a relative error of about 1e-5 at worst.

    The polynomial is a least-squares fit, in relative error, of Mills's ratio in 1/(1 + 0.26 a).
    """
    density = exp2(a * a * f32(-0.72134752) - f32(1.32574806))
    t = f32(1) / (f32(1) + f32(0.26) * a)
    r = f32(-0.19106486) * t + f32(0.60520243)
    r = (r * t - f32(0.31503955)) * t + f32(0.45547964)
    r = (r * t + f32(0.16728860)) * t + f32(0.27228828)
    return density, density * t * (r * t + f32(0.25915881))
